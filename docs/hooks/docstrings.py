"""A Griffe extension that fits the docstrings, which are written for `help()`, to the reference's pages."""

import re
import runpy
from pathlib import Path

import griffe

EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
CODE = re.compile(r"(?<![`\[])`([\w.]+)`(?![`\]])")
EXPORTS = runpy.run_path(str(Path(__file__).with_name("exports.py")))
# Each public name, and the name of its entry.
PUBLIC = {
    f"{namespace}.{name}": f"{package}.{name}"
    for namespace, package in EXPORTS["PACKAGES"].items()
    for name in EXPORTS["exports"](namespace)
}


class FenceExamples(griffe.Extension):
    """Markdown would take a bare `>>>` example for a quotation."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = EXAMPLE.sub("```pycon\n\\g<0>\n```", obj.docstring.value)


class ListOtherMembers(griffe.Extension):
    """A field or method with no description gets no entry, so its class names it."""

    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        if not cls.docstring:
            return
        described = re.findall(r"\w+", " ".join(re.findall(r"^    ([\w, ]+):", cls.docstring.value, re.MULTILINE)))
        others = [
            f"`{name}()`" if member.is_function else f"`{name}`"
            for name, member in cls.all_members.items()
            if not (name.startswith("_") or name in described or member.docstring)
        ]
        if others:
            cls.docstring.value += f"\n\n**{'Other members' if described else 'Members'}:** {', '.join(others)}."


class ShowDefaults(griffe.Extension):
    """A default such as `DEFAULT_METHOD` tells a reader nothing, so the signature shows its value."""

    def on_function(self, *, func: griffe.Function, **_: object) -> None:
        for parameter in func.parameters:
            if isinstance(parameter.default, griffe.ExprName) and parameter.default.name.isupper():
                parameter.default = func.module[parameter.default.name].value


class LinkPublicNames(griffe.Extension):
    """A public name in backticks becomes a link, so that "as for `power_study`" leads to the description."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if not obj.docstring:
            return
        layer = obj.path.split(".")[1:2]
        homes = [".".join(["kmono_jax", *layer]), "kmono_jax"]  # a kernel means the kernel of that name
        own = {obj.name, *(parameter.name for parameter in getattr(obj, "parameters", []))}

        def link(code: re.Match[str]) -> str:
            name = code[1].removeprefix("km.").removeprefix("kmono_jax.")
            targets = [f"{home}.{name}" for home in (homes if name == code[1] else ["kmono_jax"])]
            # A plain word such as `model` or `knots` more often means an argument or a field.
            is_plain_word = code[1].isalpha() and code[1].islower()
            cited = code.string[: code.start()].rstrip().endswith(("as for", "as in", "see"))
            if code[1] in own or (is_plain_word and not cited):
                return code[0]
            return next((f"[{code[0]}][{PUBLIC[target]}]" for target in targets if target in PUBLIC), code[0])

        obj.docstring.value = CODE.sub(link, obj.docstring.value)
