"""Sphinx extension: links to the repository, Binder and Colab, in a build by GitHub Actions.

Any other build does not know where the repository is, and so shows no such link.
"""

import os

from sphinx.application import Sphinx
from sphinx.config import Config

# What pip is told to install, as it stands in a notebook's JSON.
LOCAL = r"\".[book]\"  # in a copy of the repository"


def link_repository(app: Sphinx, config: Config) -> None:
    name = os.environ.get("GITHUB_REPOSITORY")
    if not name:
        return
    url = f"{os.environ.get('GITHUB_SERVER_URL', 'https://github.com')}/{name}"
    config.html_theme_options |= {
        "repository_url": url,
        "repository_branch": os.environ.get("GITHUB_REF_NAME", "main"),
        "use_repository_button": True,
        "use_issues_button": True,
        "launch_buttons": {
            "notebook_interface": "jupyterlab",
            "binderhub_url": "https://mybinder.org",
            "colab_url": "https://colab.research.google.com",
        },
    }

    def name_in_commands(app: Sphinx, docname: str, source: list[str]) -> None:
        source[0] = source[0].replace(LOCAL, rf"\"bmrlib[book] @ git+{url}\"")

    app.connect("source-read", name_in_commands)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", link_repository)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
