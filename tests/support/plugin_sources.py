"""The source of small plugins, for tests to install."""

import re

HEAD = "import math, sys\nfrom dataclasses import dataclass\nimport msel\n"


def criterion(name, scores="[math.log(c.rss) + self.price * c.rank for c in path.candidates]"):
    return f'''{HEAD}
@dataclass(frozen=True)
class Method:
    """The summary of {name}."""
    name = "{name}"
    price: float = 0.3

    def choose(self, path):
        return msel.Choice.lowest({scores})

@msel.hookimpl
def msel_criteria():
    return [Method]
'''


def generator(name, supports="[range(k) for k in range(max_blocks + 1)]"):
    return f"""{HEAD}
class Generator:
    name = "{name}"

    def generate(self, problem, max_blocks):
        return msel.ModelPath.from_supports(problem, {supports})

@msel.hookimpl
def msel_path_generators():
    return [Generator]
"""


def fenced(page, language):
    """The code blocks of a Markdown file."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
