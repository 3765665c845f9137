"""A scenario's YAML as a tree that can be changed, and written back with its comments."""

from __future__ import annotations

import io
import re
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import CommentMark
from ruamel.yaml.tokens import CommentToken

from stl_mpc_core.console.merging import merged
from stl_mpc_core.errors import InputError


def flow(value: Any) -> Any:
    """Return the value styled to be written on one line, as the bundled scenarios' shapes are."""
    if not isinstance(value, dict | list | tuple):
        return value
    styled: Any = CommentedSeq(map(flow, value))
    if isinstance(value, dict):
        styled = CommentedMap((key, flow(each)) for key, each in value.items())
    styled.fa.set_flow_style()
    return styled


def _last_line(parent: Any, key: Any) -> tuple[list[Any], int]:
    """Return where ruamel keeps the comment after an entry's last line: a list, and its index."""
    value = parent[key]
    if isinstance(value, CommentedMap | CommentedSeq) and value and not value.fa.flow_style():
        return _last_line(value, list(value)[-1] if isinstance(value, dict) else len(value) - 1)
    return parent.ca.items.setdefault(key, [None] * 4), 2 if isinstance(parent, dict) else 0


def _take_lines_below(parent: Any, key: Any) -> str:
    """Remove and return the comments and blank lines below an entry.

    They belong to what follows, though ruamel keeps them with what comes before.
    """
    slots, index = _last_line(parent, key)
    if slots[index] is None:
        return ""
    own, _, below = slots[index].value.partition("\n")
    slots[index].value = own + "\n"
    slots[index] = slots[index] if own else None
    return str(below)


def _add_lines_below(parent: Any, key: Any, lines: str) -> None:
    """Put these comments and blank lines below an entry."""
    if lines:
        slots, index = _last_line(parent, key)
        slots[index] = slots[index] or CommentToken("\n", CommentMark(0), None)
        slots[index].value += lines


def _lost_comments(edited: str, written: str) -> list[str]:
    """Return the comments of the text as it was written that the edited text lacks."""
    comments = re.findall(r"(?m)(?:^|\s)(#.*)$", written)
    return [comment for comment in comments if comment.rstrip() not in edited]


def _with_its_comments(edited: list[str], written: list[str]) -> list[str]:
    """Return the edited lines, with the comments that they have lost above them.

    ruamel puts a `{...}` on one line, which leaves no place for the comments within it.
    """
    indent = re.match(r" *", "".join(edited[:1]))
    lost = _lost_comments("".join(edited), "".join(written))
    return [f"{indent[0] if indent else ''}{comment}\n" for comment in lost] + edited


def _above(edited: str, written: str) -> str:
    """Return the whole edited text, with the comments that it has lost at its top."""
    return "".join(_with_its_comments([edited], [written]))


class YamlText:
    """A YamlText is a scenario's text to edit, through `root` or the methods. `str` writes it."""

    def __init__(self, text: str) -> None:
        self._yaml = YAML()  # it builds only plain values
        self._yaml.preserve_quotes, self._yaml.width = True, 1_000_000
        self._yaml.explicit_start = bool(re.search(r"(?m)^---\s*$", text))
        first_nested_key = re.search(r"(?m)^\w+:.*\n(?:\s*#.*\n)*( +)\w", text)
        indent = len(first_nested_key[1]) if first_nested_key else 2
        self._yaml.indent(mapping=indent, sequence=indent + 2, offset=indent)
        try:
            self.root = self._yaml.load(text)
        except YAMLError as error:
            raise InputError(f"the text cannot be edited from the map: {error}") from None
        self._written, self._unedited = text, self._dumped()

    def __str__(self) -> str:
        """Return the text with the edits. The lines that those leave alone stay as they were."""
        edited = self._dumped()
        # A dump also reformats. Merging against the unedited dump brings the user's layout back.
        text = merged(self._unedited, edited, self._written, _with_its_comments)
        plain = YAML(typ="base")
        try:
            return text if plain.load(text) == plain.load(edited) else _above(edited, self._written)
        except YAMLError:
            return _above(edited, self._written)

    def _dumped(self) -> str:
        text = io.StringIO()
        self._yaml.dump(self.root, text)
        return text.getvalue()

    def section(self, name: str) -> Any:
        """Return the mapping under a top-level key, or an empty one that is not in the tree."""
        found = self.root.get(name)
        return found if isinstance(found, dict) else {}

    def put(self, section: str, key: str, value: Any) -> None:
        """Set an entry of a section. A new entry or section goes at the end."""
        root = self.root
        if key in self.section(section):
            root[section][key] = flow(value)
            return
        is_new = section not in root
        last = list(root)[-1] if is_new else section
        below = _take_lines_below(root, last)
        if is_new:
            _add_lines_below(root, last, below or "\n")
        if not self.section(section):
            root[section] = CommentedMap()
        root[section][key] = flow(value)
        _add_lines_below(root, section, "" if is_new else below)

    def remark(self, section: str, key: str, comment: str) -> None:
        """Put a comment at the end of an entry's line. Its section is then written as a block."""
        entries = self.section(section)
        below = _take_lines_below(self.root, section)
        entries.fa.set_block_style()
        entries.yaml_add_eol_comment(f"{comment}\n{below}", key)

    def remove(self, section: str, key: str) -> None:
        """Remove an entry if it is there, and keep the comments below it."""
        entries = self.section(section)
        if key not in entries:
            return
        keys, below = list(entries), _take_lines_below(entries, key)
        del entries[key]
        entries.ca.items.pop(key, None)
        if not entries:
            entries.fa.set_flow_style()
            _add_lines_below(self.root, section, below)
        elif keys[0] != key:
            _add_lines_below(entries, keys[keys.index(key) - 1], below)
        elif below:
            above = self.root.ca.items.setdefault(section, [None] * 4)
            above[3] = [*(above[3] or ()), CommentToken(below, CommentMark(0), None)]

    @staticmethod
    def rename(entries: Any, old: str, new: str) -> None:
        """Rename a mapping's key if it is there, and keep its position and its comments."""
        if old in entries:
            position, comments = list(entries).index(old), entries.ca.items.pop(old, None)
            entries.insert(position, new, entries.pop(old))
            if comments:
                entries.ca.items[new] = comments
