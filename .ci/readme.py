"""A build hook that fits the README for the package's page, where relative links lead nowhere."""

import re
import subprocess
from pathlib import Path
from typing import Any

from hatchling.metadata.plugin.interface import MetadataHookInterface

_RELATIVE_LINK = re.compile(r"(!?)\[([^\]]*)\]\((?!\w+:|#)([^)]+)\)")


def for_the_package(text: str, repository: str | None, commit: str) -> str:
    """With links into a repository on GitHub, or else with the paths as text."""

    def link(match: re.Match[str]) -> str:
        picture, label, path = match.groups()
        if repository is None:
            return f"{label} (`{path}`)"
        view = "raw" if picture else "blob"
        return f"{picture}[{label}](https://github.com/{repository}/{view}/{commit}/{path})"

    return _RELATIVE_LINK.sub(link, text)


def _git(root: str, *arguments: str) -> str:
    try:
        done = subprocess.run(["git", *arguments], cwd=root, capture_output=True, text=True)
    except OSError:
        return ""
    return done.stdout.strip() if Path(root, ".git").exists() else ""


class Readme(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        origin = _git(self.root, "remote", "get-url", "origin")
        match = re.search(r"github\.com[:/]([\w.-]+/[\w.-]+?)(\.git)?/?$", origin)
        text = Path(self.root, "README.md").read_text(encoding="utf-8")
        text = for_the_package(text, match and match[1], _git(self.root, "rev-parse", "HEAD"))
        metadata["readme"] = {"content-type": "text/markdown", "text": text}
