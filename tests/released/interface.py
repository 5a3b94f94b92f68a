"""Print what a program may rely on in the installed release, as JSON. It runs under every release:

python tests/released/interface.py > tests/released/interfaces/1.1.json
"""

import inspect
import json

import click
import msgspec.inspect as kinds

import gateway.api
import training.api
from gateway._cli.main import cli


def commands(group=cli, path=()):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


def key_paths(kind, path=""):
    for field in getattr(kind, "fields", ()):
        yield path + field.encode_name
        yield from key_paths(field.type, f"{path}{field.encode_name}.")
    inner = (getattr(kind, name, None) for name in ("item_type", "value_type", "type"))
    for part in (*getattr(kind, "types", ()), *inner):
        if isinstance(part, kinds.Type) and path.count(".") < 5:  # A point's parts are points again.
            yield from key_paths(part, path)


def interface():
    """Names by kind. `required` may only shrink from release to release, and the others only grow."""
    offered = {"commands": [], "api": [], "required": []}
    for name, command in commands():
        for index, parameter in enumerate(command.params):
            is_option = isinstance(parameter, click.Option)
            words = parameter.opts + parameter.secondary_opts if is_option else [f"argument {index}"]
            offered["commands"] += [f"{name} {word}" for word in words]
            offered["required"] += [f"{name} {words[0]}"] * parameter.required
    for module in (gateway.api, training.api):
        for name in module.__all__:
            member, title = getattr(module, name), f"{module.__name__}.{name}"
            offered["api"].append(title)
            parameters = inspect.signature(member).parameters.values() if inspect.isfunction(member) else ()
            for index, parameter in enumerate(parameters):
                place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else index
                offered["api"].append(f"{title} {place} {parameter.name}")
                offered["required"] += [f"{title} {parameter.name}"] * (parameter.default is parameter.empty)
    offered["site keys"] = key_paths(kinds.type_info(gateway.api.Site))
    return {kind: sorted(set(names)) for kind, names in offered.items()}


if __name__ == "__main__":
    print(json.dumps(interface(), indent=0))
