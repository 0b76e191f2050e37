"""Compare the output that a page of the manual shows with what its example printed.

Spacing, durations, a path's slashes and a figure's last digit depend on the machine, so may differ.
A line that is only `...` stands for any number of lines.
"""

import re
from difflib import SequenceMatcher

NUMBER = re.compile(r"([-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")
DURATION = re.compile(r"\d[\d.,]* ?(?:ms|s|seconds?|min|minutes?)\b")
GAP = "..."


def same_number(shown, printed):
    digits, _, exponent = shown.lstrip("+-").replace(",", "").partition("e")
    last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    if digits.isdigit() and len(digits) < 3:  # more likely a count than a rounded figure
        last_digit = 0
    a, b = (float(text.replace(",", "")) for text in (shown, printed))
    return abs(a - b) <= max(1.01 * last_digit, 1e-6 * abs(a), 1e-9)


def same_line(shown, printed):
    a, b = (NUMBER.split(DURATION.sub("", line).replace("\\", "/")) for line in (shown, printed))
    words_a, words_b = (["".join(text.split()) for text in parts[::2]] for parts in (a, b))
    return words_a == words_b and all(map(same_number, a[1::2], b[1::2]))


def lines_of(text):
    return [line.rstrip() for line in text.strip("\n").splitlines()]


def excerpts_of(shown):
    """The runs of lines between gaps. A gap at either end leaves an empty run there."""
    excerpts = [[]]
    for line in lines_of(shown):
        if line == GAP:
            excerpts.append([])
        else:
            excerpts[-1].append(line)
    return excerpts


def possible_starts(excerpts, index, position, total):
    """Where an excerpt may begin: the first opens the output, and the last closes it."""
    starts = range(position, total - len(excerpts[index]) + 1)
    if index == len(excerpts) - 1:
        starts = starts[-1:]
    return [start for start in starts if index > 0 or start == 0]


def agrees(shown, printed):
    lines, excerpts, position = lines_of(printed), excerpts_of(shown), 0
    for index, excerpt in enumerate(excerpts):
        for start in possible_starts(excerpts, index, position, len(lines)):
            if all(map(same_line, excerpt, lines[start:])):
                position = start + len(excerpt)
                break
        else:
            return False
    return any(excerpts)


def refreshed(shown, printed):
    """What the page should show: the lines most like each excerpt, or else the whole output."""
    lines, excerpts, position, kept = lines_of(printed), excerpts_of(shown), 0, []
    for index, excerpt in enumerate(excerpts):
        likeness = {
            start: SequenceMatcher(
                None, " ".join(excerpt).split(), " ".join(lines[start:][: len(excerpt)]).split()
            ).ratio()
            for start in possible_starts(excerpts, index, position, len(lines))
        }
        if not likeness:
            return "\n".join(lines) + "\n"
        start = max(likeness, key=likeness.get)
        position = start + len(excerpt)
        kept += [*lines[start:position], GAP]
    return "\n".join(kept[:-1]) + "\n"
