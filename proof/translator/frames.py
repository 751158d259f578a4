"""Lemmas that say which fields a function leaves alone. Coq checks them: none is trusted."""

from . import gallina as g
from .functions import Function, Program
from .gallina import Type


def after(program: Program, function: Function) -> str:
    """A paged function shares its twin's, if both write the same fields."""
    twin = program.erased.get(function.name.removeprefix("paged_"), function)
    name = twin.name if twin.writes == function.writes else function.name
    return f"after_{name}" if function.writes else "unchanged"


def lemma(program: Program, function: Function) -> str:
    silent = g.literal(not function.calls_env)
    return (
        f"#[global] Instance {function.name}_frame{function.binders} :\n"
        f"  Frame {function.applied} {after(program, function)} {silent}.\n"
        f"Proof. unfold {function.name}. prove_frame. Qed."
    )


def definitions(program: Program, structs: list[Type]) -> list[str]:
    """`after_f old new` takes from `new` the fields that `f` can write, and the rest from `old`."""
    lines, names = [], ["unchanged"]
    for function in program.both:
        if after(program, function) not in names:
            parts = [
                f"({g.getter(program.state, field)} {'new' if field in function.writes else 'old'})"
                for field in g.fields(program.state)
            ]
            names.append(after(program, function))
            lines.append(f"Definition {names[-1]} (old new : State) := mkState {' '.join(parts)}.")
    for struct in structs:
        names += [name(struct, f) for f in g.fields(struct) for name in (g.getter, g.setter)]
    return [
        "Definition unchanged (old new : State) := old.",
        *lines,
        f"Declare Reduction fields := cbn [{' '.join(names)}].",
        f"Ltac fields := cbn [{' '.join(names)}].",
        f"Ltac fields_in H := cbn [{' '.join(names)}] in H.",
        f"Ltac fields_everywhere := cbn [{' '.join(names)}] in *.",
    ]
