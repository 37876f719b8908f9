"""The pilot curve: ridges and other linear smoothers, their scores and their average."""
