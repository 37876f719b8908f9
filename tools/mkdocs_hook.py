"""Hooks for MkDocs, which turn the pages of the repository into those of the site."""

import logging
from pathlib import PurePosixPath

from mkdocs.structure.files import File
from pages import run  # MkDocs puts the folder of a hook on the path

log = logging.getLogger("mkdocs.hooks.pages")


def on_page_markdown(markdown, **_):
    # In a table, GitHub needs a bar in code to be escaped, where MkDocs would show the escape.
    markdown = markdown.replace("\\|", "|")
    # A figure and its standard error stay on one line.
    return markdown.replace(" ± ", "&nbsp;±&nbsp;")


def on_files(files, config):
    """Run the pages that draw, and put their pictures in."""
    for page in files.documentation_pages():
        text, path = page.content_string, PurePosixPath(page.src_uri)
        if "\n<!-- figure: " not in text:
            continue
        for number, output in reversed(list(enumerate(run(text), 1))):
            block, image = output.block, ""
            if not output.is_as_shown:
                log.warning("Block %d of %s does not give what the page shows.", number, path)
            if output.png and block["caption"]:
                picture = path.with_name(f"{path.stem}-{number}.png")
                files.append(File.generated(config, str(picture), content=output.png))
                caption = " ".join(block["caption"].split())
                image = f"\n[![{caption}]({picture.name})]({picture.name})<br>*{caption}*\n"
            text = output.put_into(text, image)
        page.content_string = text
    return files
