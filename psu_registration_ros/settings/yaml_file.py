"""Reading a YAML file that may be damaged in any way."""

import os
from pathlib import Path
from typing import Any

import yaml

from .errors import SettingError
from .text import read_text

# Nav2's own parameter file has about 20 kB, 1000 nodes and 7 levels.
_MOST_BYTES, _MOST_NODES, _MOST_LEVELS = 500_000, 100_000, 30


def read_yaml(path: Path, may_repeat_keys: bool = False) -> Any:
    """Whatever is wrong with the file, the error is one line that names it."""
    if not os.path.isfile(path):  # Opening a pipe would wait for its writer.
        raise SettingError(f"{path}: {'a folder' if os.path.isdir(path) else 'not a plain file'}")
    if path.stat().st_size > _MOST_BYTES:
        raise SettingError(f"{path}: too large for a settings file")
    text = read_text(path)
    try:
        loader = yaml.SafeLoader(text)
        if (root := loader.get_single_node()) is None:
            return None
        _check_nodes(root, may_repeat_keys)
        return loader.construct_document(root)
    except RecursionError as error:
        raise SettingError(f"{path}: it is nested too deeply") from error
    except Exception as error:  # PyYAML lets out whatever a tag's constructor raises.
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else path
        cause = getattr(error, "problem", None) or f"not valid YAML: {error}"
        raise SettingError(f"{where}: {' '.join(cause.split())[:150]}") from error


def _check_nodes(root: yaml.Node, may_repeat_keys: bool) -> None:
    """An alias counts each time that it is used, as a few lines of them can stand for billions."""
    waiting, count = [(root, 0)], 0
    while waiting:
        node, level = waiting.pop()
        if isinstance(node, yaml.ScalarNode):
            continue
        children = node.value
        if isinstance(node, yaml.MappingNode):
            children = [child for pair in node.value for child in pair]
            if not may_repeat_keys:
                _refuse_repeats(children[::2])
        if level > _MOST_LEVELS:
            raise _problem("it is nested too deeply, or holds itself", node)
        if (count := count + len(children)) > _MOST_NODES:
            raise _problem("it holds too many values", node)
        waiting += [(child, level + 1) for child in children]


def _refuse_repeats(keys: list[yaml.Node]) -> None:
    """YAML lets a repeated key silently replace the first."""
    seen = set()
    for key in keys:
        if isinstance(key, yaml.ScalarNode):
            if key.value in seen:
                raise _problem(f"{key.value!r} is given twice", key)
            seen.add(key.value)


def _problem(text: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=text, problem_mark=node.start_mark)
