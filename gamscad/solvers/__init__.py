"""Cross-products, normal equations, LQA and PIRLS."""
