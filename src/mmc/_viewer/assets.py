"""The viewer's JavaScript and CSS, as texts that need no other file."""

import re
from importlib.resources import files

_IMPORT = re.compile(r'(?m)^import [^;]* from "\./([\w.]+)";\n')


def read_asset(name: str) -> str:
    return (files("mmc._viewer") / "static" / name).read_text(encoding="utf-8")


def bundled_script(entry: str) -> str:
    """Join a module to those that it imports. They then share one scope, and so all their names."""
    parts: dict[str, str] = {}

    def add(name: str) -> None:
        text = read_asset(name)
        for needed in _IMPORT.findall(text):
            if needed not in parts:
                add(needed)
        parts[name] = re.sub(r"(?m)^export (?!default)", "", _IMPORT.sub("", text))

    add(entry)
    return "\n".join(parts.values())
