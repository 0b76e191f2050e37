"""The model's rules, written as plainly as possible: every liver looks at every patient."""

from math import inf

A, B, AB, O = range(4)  # noqa: E741
SUITS = {A: {A, AB}, B: {B, AB}, AB: {AB}, O: {A, B, AB, O}}
DEATH, FAILURE, SUCCESS = range(3)


def simulate(people, livers, pathways, exception_points, ranking, abo, until):
    """Return the operations up to `until`, as (time, person, liver); a living donor's is None."""
    patients = [
        dict(p, index=i, dies=p["dies_untreated"], since=None, operations=0, frozen=inf)
        for i, p in enumerate(people)
        if p["referred"] <= until and not p["drops_out"]
    ]
    events = [(liver["arrives"], 2, i) for i, liver in enumerate(livers)]
    for p in patients:
        if pathways[p["group"]] == "waiting_list":
            events.append((p["referred"], 0, p["index"]))
        elif pathways[p["group"]] == "living_donor":
            events.append((p["worked_up"], 1, p["index"]))
    by_index = {p["index"]: p for p in patients}

    def score(p, now):
        own = [0] + [value for time, value in p["scores"] if time <= min(now, p["frozen"])]
        return max(own[-1], min(own[-1] + exception_points[p["diagnosis"]], 40))

    def may_have(p, blood, now):
        if p["since"] is None or p["dies"] <= now or p["blood"] not in SUITS[blood]:
            return False
        if abo == "identical":
            return p["blood"] == blood
        if abo == "restricted_o" and blood == O and p["blood"] != O:
            return p["blood"] == B and (p["urgent"] or score(p, now) >= 30)
        return True

    def priority(p, blood, now):
        return (
            not p["urgent"],
            abo == "identical_first" and p["blood"] != blood,
            -score(p, now) if ranking == "score" else 0,
            p["since"],
        )

    operations = []
    for turn, (now, kind, i) in enumerate(sorted(e for e in events if e[0] <= until)):
        if kind == 0:
            by_index[i]["since"] = turn
            continue
        if kind == 1:
            chosen = by_index[i] if by_index[i]["dies"] > now else None
        else:
            blood = livers[i]["blood"]
            suitable = [p for p in patients if may_have(p, blood, now)]
            chosen = min(suitable, key=lambda p: priority(p, blood, now), default=None)
        if chosen is None:
            continue
        operations.append((now, chosen["index"], i if kind == 2 else None))
        chosen.update(since=None, frozen=min(now, chosen["frozen"]))
        chosen["operations"] += 1
        if chosen["operations"] == 1 and chosen["first_surgery"] == FAILURE:
            chosen.update(since=turn, urgent=True, dies=now + chosen["relisted_lifetime"])
    return operations
