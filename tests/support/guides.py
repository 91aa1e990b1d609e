"""What the manual's guides tell their reader to type."""

import re

from .needs import ROOT

GUIDES = re.findall(r"^\| \[[^]]*]\(docs/(\S+)\.md\)", (ROOT / "README.md").read_text().split("| Guide |")[1], re.M)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.DOTALL)


def commands(page):
    return "".join(blocks(page, "sh")).splitlines()
