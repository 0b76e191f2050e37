"""The labels of the random streams of a life of states, alone or in a transplant programme.

Changing one of these strings would change every seeded result.
"""

from hepabm._core.streams import label


def move_label(state: str, to: str) -> int:
    """Of the stream that times the move from one state to another."""
    return label(f"move\n{state}\n{to}")


def screening_labels(test: str) -> tuple[int, int]:
    """Of the streams that decide who attends a scheduled test, and its result."""
    return label(f"attendance\n{test}"), label(f"result\n{test}")
