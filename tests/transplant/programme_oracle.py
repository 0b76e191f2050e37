"""A whole programme in plain Python: traits, centres, match lists, offers, splits and lives.

It reads the scenario's own tables, gives formulas to `eval`, and sorts the whole list for every
liver. From the core it takes only who arrives when, and what a patient with clocks draws at
referral. It keys its random numbers as the core does, so the two must agree event for event.
"""

import heapq
import math
from collections import Counter, defaultdict
from itertools import count
from math import inf

from transplant.oracle_formulas import FUNCTIONS as FUNCTIONS
from transplant.oracle_formulas import Names, Place, Thing, kilometres, label, pick, uniform
from transplant.statistics_oracle import RunningStatistics

from hepabm._core.streams import key

BLOODS = ("A", "B", "AB", "O")
SUITS = {"A": {"A", "AB"}, "B": {"B", "AB"}, "AB": {"AB"}, "O": set(BLOODS)}
PATIENT_ROW, PATIENT_CHART, LIVER_ROW, LIVER_CHART = 16, 17, 2, 3  # the core's streams
NEW_RULES, REFERRAL, HAPPENING, LIVING_DONATION, LIVER = range(5)  # their order at one instant
DEATH, FAILURE, SUCCESS = range(3)
INSTANT = 1e-9


def in_force(rate, year):
    if not isinstance(rate, dict):
        return rate
    return rate["values"][sum(start <= year for start in rate["starts"][1:])]


def hazard_and_inverse(survival):
    match survival:
        case {"weibull": {"shape": k, "scale": scale}}:
            return lambda t: (t / scale) ** k, lambda h: scale * h ** (1 / k)
        case {"gompertz": {"shape": k, "rate": r}}:
            return lambda t: r / k * math.expm1(k * t), lambda h: math.log1p(h * k / r) / k
        case {"fixed": time}:
            return lambda t: 0, lambda h: time
        case None:
            return lambda t: t, lambda h: h
    raise NotImplementedError(survival)


class Oracle:
    """`data` is a scenario of one strategy, with its times in years. Call `run` once.

    `later` is the whole scenario as it stands from the year `starts`.
    """

    def __init__(self, data, seed, replication=0, later=None, starts=inf):
        self.key = key(seed, replication)
        self.present = data.get("burn_in", 0)
        self.counted_until = self.present + data["counted_years"]
        self.horizon = self.present + data.get("horizon", inf)
        self.centres = []
        for name, centre in data.get("centres", {"": {"at": (0, 0)}}).items():
            self.centres.append(place := Place(name))
            vars(place).update(centre.get("traits", {}), at=centre["at"], weights=centre)
            place.statistic = self.statistic
        self.eras = [data, later] if later else [data]
        self.every_statistic = [RunningStatistics(x, self.centres, self.present) for x in self.eras]
        self.switch, self.events = self.present + starts, []
        self.take_rules(0)

        self.agenda, self.turn, self.listed, self.patients = [], count(), {}, []
        self.match_lists, self.offers, self.spells = [], [], []
        self.questions = []  # as `offers`, with the hours and the round
        self.liver_costs = defaultdict(Counter)  # by group and outcome
        self.livers = Counter()  # by blood group and what became of them
        self.totals = defaultdict(Counter)  # by group and outcome; of lives as states
        self.years = defaultdict(Counter)  # by year and outcome; the cost is only of those lives

    def run(self, people, livers, until=None):
        """Go on to the horizon, or to `until`, or until all the counted lives of states end."""
        self.end = min(self.horizon, until or inf)
        for i, person in enumerate(people):
            self.book(person["referred"], REFERRAL, self.refer, i, person)
        for liver in livers:
            self.book(liver["arrives"], LIVER, self.place, liver)
        self.book(self.switch, NEW_RULES, self.take_rules, 1)
        self.followed = 0
        while self.agenda:
            self.now, _, _, action, arguments = heapq.heappop(self.agenda)
            if self.end == inf and self.now > self.counted_until and not self.followed:
                return self
            action(*arguments)
            for statistics, event in self.events:  # so all of a liver's see the same figures
                statistics.events.append(event)
            self.events.clear()
        self.now = self.end
        for patient in self.patients:
            if "states" in patient.group:
                self.pay(patient)
            if patient.spell:
                self.end_spell(patient, "waiting", None)
        return self

    def take_rules(self, era):
        self.data, self.statistics = self.eras[era], self.every_statistic[era]
        self.rules, self.terms = self.data.get("allocation", {}), self.data.get("offers", {})
        self.named = self.statistics.named

    def statistic(self, name, place):
        """As it stands. One that is still to come has been worked out all along."""
        statistics = (
            self.statistics if name in self.statistics.definitions else self.every_statistic[-1]
        )
        return statistics.value(name, place, self.now)

    def witness(self, kind, names):
        """The statistics of a later era see what happens before it, too."""
        for statistics in self.every_statistic:
            self.events += [(statistics, x) for x in statistics.judge(kind, names, self.now)]

    def book(self, time, kind, action, *arguments):
        if time < self.end:
            heapq.heappush(self.agenda, (time, kind, next(self.turn), action, arguments))

    # Who and what arrives

    def describe(self, name, source, drawn, streams, weight):
        stream = key(self.key, label(name))
        own, year = key(stream, streams[1], drawn["number"]), self.now - self.present
        weights = {c: in_force(c.weights.get(weight, 1), year) for c in self.centres}
        facts = {"blood": BLOODS[drawn["blood"]]}
        facts["centre"] = pick(weights, uniform(own) * sum(weights.values()))
        for column, cells in source.get("population", {}).get("columns", {}).items():
            u = uniform(key(stream, streams[0]), drawn["number"])
            facts[column] = cells[int(u * len(cells))]
        facts["centre"] = self.centres[self.centres.index(facts["centre"])]
        for trait, how in source.get("traits", {}).items():
            names = Names(facts, year=year, group=name, **{"#named": self.named})
            facts[trait] = names.draw(how, uniform(own ^ label(f"trait\n{trait}")))
        return own, facts

    def refer(self, i, person):
        name, group = list(self.data["groups"].items())[person["group"]]
        own, facts = self.describe(name, group, person, (PATIENT_ROW, PATIENT_CHART), "referrals")
        patient = Thing(index=i, key=own, group=group, drawn=person, given=facts.get("score"))
        patient.facts = facts | {"group": name, "score": 0, "urgent": False, "grafts": 0}
        patient.referred, patient.first_age = self.now, facts.get("age", math.nan)
        patient.facts["entry_age"] = patient.first_age
        patient.spell, patient.spells, patient.graft, patient.due = None, 0, {}, 0
        early = self.now < self.present and not self.data.get("count_existing")
        patient.counted = self.now < self.counted_until and not early
        self.patients.append(patient)
        (self.begin_states if "states" in group else self.begin_clocks)(patient)

    def names(self, patient, match=None):
        names = Names(patient.facts)
        names.update(match or patient.graft, year=self.now - self.present)
        names["#named"], names["age"] = self.named, patient.first_age + self.now - patient.referred
        if patient.spell:
            names["waited"] = self.now - patient.spell["began"]
        return names

    # The list

    def begin_spell(self, patient):
        patient.spells += 1
        patient.spell = {"began": self.now, "turn": next(self.turn), "spell": patient.spells}
        self.listed[patient.index] = patient
        self.note("listings")
        self.count(patient, "listings", patient.spells == 1)
        self.count(patient, "relisted", patient.facts["grafts"] > 0)

    def end_spell(self, patient, outcome, to, match=None):
        if outcome == "death":
            self.witness("deaths", self.names(patient))
        elif match:
            self.witness("transplants", self.names(patient, match))
        spell, patient.spell, again = patient.spell, None, patient.facts["grafts"] > 0
        del self.listed[patient.index]
        began = spell["began"]
        if began < self.counted_until and self.now >= self.present:
            spell |= {"end": self.now - self.present, "start": began - self.present}
            spell |= {"outcome": outcome, "to": to, "end_score": patient.facts["score"]}
            self.spells.append(Thing(**spell, patient=patient, match=match))
        for year in range(math.ceil(self.data["counted_years"])):
            ends = min(self.present + year + 1, self.counted_until)
            self.years[year]["waiting"] += began < ends and (ends <= self.now or to is None)
        first = spell["spell"] == 1
        self.count(patient, "wait_days", first * (self.now - max(began, self.present)) * 365.25)
        if outcome == "transplant":
            self.note("retransplants" if again else "transplants")
            self.count(patient, "retransplants" if again else "transplants")
        elif outcome != "waiting":
            self.note("removals" if outcome == "removal" else "waitlist_deaths")
            self.count(patient, "removals" if outcome == "removal" else "waitlist_deaths", first)

    def allowed(self, patient, blood):
        own, abo = patient.facts["blood"], self.rules.get("abo")
        if abo == "restricted_o" and blood == "O" and own != "O":
            high = patient.facts["score"] >= self.rules.get("high_score", 30)
            return own == "B" and (high or patient.facts["urgent"])
        return own == blood if abo == "identical" else own in SUITS[blood]

    def match_list(self, organ, but, rescue):
        classes = self.rules.get("classes", ["urgent"])
        ranks = self.rules.get("rank", ["score"] * (self.rules.get("ranking") == "score"))
        rows = []
        for patient in self.listed.values():
            if patient in but or not (patient.active and self.allowed(patient, organ.blood)):
                continue
            match = {"organ": organ, "distance": kilometres(organ.centre, patient.facts["centre"])}
            match["rescue"] = rescue
            names = self.names(patient, match)
            if names.value(self.rules.get("suitable", 1)):
                rung = next((i for i, rule in enumerate(classes) if names.value(rule)), inf)
                unlike = self.rules.get("abo") == "identical_first" and (
                    patient.facts["blood"] != organ.blood
                )
                points = [-round(names.value(rank) * 1e9) for rank in ranks]
                rows.append(((rung, unlike, *points, patient.spell["turn"]), patient, match))
        return [row[1:] for row in sorted(rows, key=lambda row: row[0])]

    # A liver's journey

    def of_liver(self, organ, **more):
        return Names(organ=organ, year=self.now - self.present, **more, **{"#named": self.named})

    def offer(self, own, organ, hours, but):
        """Who takes a liver, or a part; their match; and whether anyone was on a list."""
        luck, terms = key(own, 4 if organ.part == "whole" else 6), self.terms
        deadline = self.of_liver(organ).value(terms.get("deadline", inf)) + INSTANT / 2
        refused, number, anyone = list(but), 0, False

        def needs_rescue():
            names = self.of_liver(organ, hours=hours, offer=number)
            return not rescue and names.value(terms.get("rescue", False))

        def read(term, default):
            match.update(hours=hours, offer=number + 1)
            return self.names(patient, match).value(terms.get(term, default))

        for rescue in (False, True) if "rescue" in terms else (False,):
            if needs_rescue():
                continue
            candidates, considers = self.match_list(organ, refused, rescue), {}
            if organ.part == "whole" and not rescue:
                self.match_lists.append([patient.index for patient, _ in candidates])
            anyone |= bool(candidates)
            stream = key(luck ^ label("considered"), 1) if rescue else luck ^ label("considered")
            for patient, match in candidates:
                if (centre := patient.facts["centre"]) not in considers:
                    hours += read("hours_to_consider", 0)
                    if hours > deadline:
                        return None, None, anyone
                    considers[centre] = uniform(stream, label(str(centre))) < read("considered", 1)
                    if not considers[centre] and needs_rescue():
                        break
                if not considers[centre]:
                    continue
                hours += read("hours_to_answer", 0)
                if hours > deadline:
                    return None, None, anyone
                taken = uniform(luck ^ label("accepted"), patient.key) < read("accepted", 1)
                number += 1
                self.offers.append((self.now, patient.index, organ.part, number, taken))
                self.questions.append((self.now, number, taken, hours, rescue))
                self.tally(organ, "offers")
                if taken:
                    return patient, match, anyone
                if number == terms.get("most"):
                    return None, None, anyone
                refused.append(patient)
                if needs_rescue():
                    break
        return None, None, anyone

    def procure(self, liver):
        name, stream, source = liver.get("stream", "usual"), "livers", self.data["livers"]
        if name != "usual":
            traits = source.get("traits", {}) | source["extra"][name].get("traits", {})
            stream, source = f"livers.extra.{name}", {"traits": traits}
        own, facts = self.describe(stream, source, liver, (LIVER_ROW, LIVER_CHART), "livers")
        return own, facts | {"source": name}

    def place(self, liver):
        own, facts = self.procure(liver)
        organ = Thing(**facts, part="whole")
        first, match, anyone = self.offer(own, organ, 0, [])
        destiny = "used" if first else "discarded" if anyone else "exported"
        for outcome in ("arrived", destiny):
            self.tally(organ, outcome)
        for outcome in ("livers", destiny):
            self.note(outcome)
        if anyone:
            self.pay_for(organ, first)
        if destiny == "discarded":
            self.witness("discards", self.of_liver(organ))
        if not first:
            return
        if match["rescue"]:
            self.tally(organ, "rescued")
        second = None
        chance = self.names(first, match).value(self.terms.get("split", 0))
        if uniform(own ^ label("split")) < chance:
            part = Thing(**facts, part="second")
            second, its_match, _ = self.offer(own, part, match["hours"], [first])
        if second:
            organ.part = "first"
            self.tally(organ, "split")
        for patient, own_match in [(first, match), *([(second, its_match)] if second else [])]:
            (self.operate if "states" in patient.group else self.graft)(patient, own_match)

    def pay_for(self, organ, recipient):
        cost = self.of_liver(organ).value(self.data["livers"].get("cost", 0))
        self.note("cost", cost)
        if self.now >= self.present and (
            recipient.counted if recipient else self.now < self.counted_until
        ):
            group = recipient.facts["group"] if recipient else "discarded_livers"
            self.liver_costs[group].update(cost=cost, cost_discounted=cost * self.worth(self.now))

    # Lives with clocks. The core has drawn their dates, their scores and how surgery will go.

    def begin_clocks(self, patient):
        person, pathway = patient.drawn, patient.group.get("pathway", "waiting_list")
        if person["drops_out"] or pathway == "never_listed":
            return
        self.list_with_clocks(patient, "waiting", person["urgent"], person["dies_untreated"])
        for time, score in [(self.now, 0), *person["scores"]]:
            if time == self.now:
                self.rescore(patient, score)
            else:
                self.book(time, HAPPENING, self.rescore, patient, score)
        patient.spell["score"] = patient.facts["score"]
        self.witness("listings", self.names(patient))
        if pathway == "living_donor":
            patient.active = False
            if person["worked_up"] < person["dies_untreated"]:
                self.book(person["worked_up"], LIVING_DONATION, self.graft, patient, None)

    def list_with_clocks(self, patient, state, urgent, dies):
        def die(spell):
            if patient.spell is spell:
                self.end_spell(patient, "death", "dead")

        patient.active = True
        patient.facts.update(state=state, urgent=bool(urgent))
        self.begin_spell(patient)
        patient.spell.update(score=patient.facts["score"], urgent=bool(urgent))
        self.book(dies, REFERRAL, die, patient.spell)

    def rescore(self, patient, score):
        if not patient.facts["grafts"]:
            points = patient.group.get("exception_points", 0)
            patient.facts["score"] = max(score, min(score + points, 40))

    def graft(self, patient, match):
        surgery = patient.drawn["second_surgery" if patient.facts["grafts"] else "first_surgery"]
        self.end_spell(patient, "transplant", ("dead", "relisted", "grafted")[surgery], match)
        patient.facts["grafts"] += 1
        if surgery == FAILURE:
            dies = self.now + patient.drawn["relisted_lifetime"]
            self.list_with_clocks(patient, "relisted", True, dies)
            self.witness("listings", self.names(patient))

    # Lives as states

    def begin_states(self, patient):
        patient.entries, patient.state, patient.rounds = Counter(), None, Counter()
        self.followed += patient.counted
        self.count(patient, "people")
        u = uniform(patient.key ^ label("start"))
        self.enter(patient, self.names(patient).choose(patient.group["start"], u))

    def enter(self, patient, name, cost=0, qalys=0):
        state, facts = patient.group["states"][name], patient.facts
        self.count(patient, f"entered_{name}", patient.state is not None)
        self.once(patient, cost + state.get("entry_cost", 0), qalys + state.get("entry_qalys", 0))
        listing = state.get("list")
        if patient.spell and not listing:
            self.end_spell(patient, "death" if state.get("dead") else "removal", name)
        patient.state, patient.entered, patient.paid = state, self.now, self.now
        patient.active = listing in ("active", "urgent")
        facts.update(state=name, urgent=listing == "urgent", entry_age=self.names(patient)["age"])
        if state.get("dead"):
            self.followed -= patient.counted
            patient.counted &= self.now >= self.present
        if not listing:
            patient.review = inf
        elif not patient.spell:
            self.score_anew(patient)
        patient.left = {
            to: -math.log(
                uniform(patient.key ^ label(f"move\n{name}\n{to}"), patient.entries[name])
            )
            for to in state.get("to", {})
        }
        patient.entries[name] += 1
        self.read_the_person(patient)

    def score_anew(self, patient):
        severity, u = (
            patient.group.get("severity", {}),
            uniform(patient.key ^ label("score"), patient.spells),
        )
        self.begin_spell(patient)
        if patient.given is not None and (patient.spells == 1 or "scores" not in severity):
            patient.facts["score"] = patient.given
        elif "scores" in severity:
            patient.facts["score"] = self.chosen(patient, severity["scores"], u)
        patient.spell.update(score=patient.facts["score"], urgent=patient.facts["urgent"])
        self.witness("listings", self.names(patient))
        patient.reviews = 0
        patient.review = self.now + self.names(patient).value(severity.get("review_every", inf))

    def chosen(self, patient, table, u):
        shares = dict(zip(table["values"], table["shares"], strict=True))
        return self.names(patient).choose(shares, u)

    def read_the_person(self, patient):
        """On entering a state and after a review: its payoffs, its hazards and what is next."""
        state, names = patient.state, self.names(patient)
        patient.cost = names.value(state.get("cost", 0))
        patient.utility = names.value(state.get("utility", 0 if state.get("dead") else 1))
        origins = {"age": patient.referred - patient.first_age, "time": patient.referred}
        patient.next_move = inf, None
        for to, move in state.get("to", {}).items():
            ratio = names.value(move.get("rate", 1)) * names.value(move.get("hazard_ratio", 1))
            hazard, inverse = hazard_and_inverse(move.get("survival"))
            zero = origins.get(move.get("clock"), patient.entered)
            if ratio:
                due = zero + inverse(hazard(self.now - zero) + patient.left[to] / ratio)
                if due < patient.next_move[0]:
                    patient.next_move = max(due, self.now), to
                if patient.review < due:
                    used = hazard(patient.review - zero) - hazard(self.now - zero)
                    patient.left[to] -= ratio * used
        self.book_next(patient)

    def book_next(self, patient):
        def happen(due, action, subject):
            if patient.due == due:
                self.pay(patient)
                action(patient, subject)

        choices = [(patient.review, self.review, None)]
        for name, test in patient.group.get("tests", {}).items():
            if patient.facts["state"] in (*test.get("finds", ()), *test.get("clear", ())):
                while (time := self.round(patient, name)) < self.now - INSTANT:
                    patient.rounds[name] += 1
                choices.append((max(time, self.now), self.test, name))
        time, action, subject = min(choices, key=lambda choice: choice[0])
        if patient.next_move[0] <= time + INSTANT:
            action, (time, subject) = self.move, patient.next_move
        patient.due += 1  # which cancels what was booked before
        self.book(time, HAPPENING, happen, patient.due, action, subject)

    def move(self, patient, to):
        move, names = patient.state["to"][to], self.names(patient)
        self.enter(patient, to, *(names.value(move.get(key, 0)) for key in ("cost", "qalys")))

    def review(self, patient, _):
        severity = patient.group["severity"]
        u = uniform(patient.key ^ label("review"), (patient.spells << 32) + patient.reviews)
        score = patient.facts["score"] + self.chosen(patient, severity["changes"], u)
        patient.facts["score"], patient.reviews = min(max(score, 6), 40), patient.reviews + 1
        patient.review = self.now + self.names(patient).value(severity["review_every"])
        self.read_the_person(patient)

    def round(self, patient, name):
        return patient.referred + patient.group["tests"][name]["every"] * (patient.rounds[name] + 1)

    def test(self, patient, name):
        test, turn = patient.group["tests"][name], patient.rounds[name]
        finding = test.get("finds", {}).get(patient.facts["state"])
        patient.rounds[name] += 1
        if uniform(patient.key ^ label(f"attendance\n{name}"), turn) < test.get("adherence", 1):
            self.count(patient, f"tests_{name}")
            self.once(patient, test.get("cost", 0))
            chance = finding["sensitivity"] if finding else 1 - test.get("specificity", 1)
            if uniform(patient.key ^ label(f"result\n{name}"), turn) < chance:
                self.once(patient, test.get("work_up_cost", 0))
                if finding:
                    return self.enter(patient, finding["to"])
                self.count(patient, f"false_positives_{name}")
        return self.book_next(patient)

    def operate(self, patient, match):
        self.pay(patient)
        states = self.data["groups"][patient.facts["group"]]["states"]  # as they are today
        surgery, names = states[patient.facts["state"]]["surgery"], self.names(patient, match)
        u = uniform(patient.key ^ label("surgery"), patient.facts["grafts"])
        to, cost = names.choose(surgery["then"], u), names.value(surgery.get("cost", 0))
        self.end_spell(patient, "transplant", to, match)
        patient.graft = match
        patient.facts["grafts"] += 1
        self.enter(patient, to, cost)

    # The accounts

    def tally(self, organ, outcome):
        self.livers[organ.blood, outcome] += self.present <= self.now < self.counted_until

    def note(self, outcome, amount=1):
        if self.present <= self.now < self.counted_until:
            self.years[int(self.now - self.present)][outcome] += amount

    def count(self, patient, outcome, amount=1):
        if patient.counted and self.now >= self.present:
            self.totals[patient.facts["group"]][outcome] += amount

    def worth(self, date):
        return (1 + self.data["discounting"]["rate"]) ** (self.present - date)

    def once(self, patient, cost, qalys=0):
        self.note("cost", cost)
        for outcome, amount in (("cost", cost), ("qalys", qalys)):
            self.count(patient, outcome, amount)
            self.count(patient, f"{outcome}_discounted", amount * self.worth(self.now))

    def pay(self, patient):
        """For the time since the last event."""
        start, alive = max(patient.paid, self.present), not patient.state.get("dead")
        if self.now > start:
            self.count(patient, "people", alive and patient.paid < self.present)
            self.count(patient, f"years_in_{patient.facts['state']}", self.now - start)
            force = math.log1p(self.data["discounting"]["rate"])
            discounted = (self.worth(start) - self.worth(self.now)) / force
            rates = {"cost": patient.cost, "qalys": patient.utility, "life_years": alive}
            for outcome, rate in rates.items():
                self.count(patient, outcome, rate * (self.now - start))
                self.count(patient, f"{outcome}_discounted", rate * discounted)
            for year in range(math.ceil(self.data["counted_years"])):
                ends = min(self.present + year + 1, self.counted_until, self.now)
                self.years[year]["cost"] += patient.cost * max(
                    ends - max(self.present + year, start), 0
                )
        patient.paid = self.now
