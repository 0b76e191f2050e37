from typing import NamedTuple

class Event(NamedTuple):
    time: float
    kind: str

class Record:
    serial: int
    blood: str
    state: str
    history: list[Event]
    counted: bool
    centre: int
    facts: list[float]
    def __init__(self, blood: str) -> None: ...

class PatientRecord(Record):
    index: int
    person: int
    group: str
    diagnosis: str | None
    referred: float
    listed: float | None
    first_listed: float | None
    waited_until: float | None
    score: float | None
    own_score: float | None
    alive: bool
    on_list: bool
    urgent: bool
    followed: bool
    course: list[tuple[float, str]]
    organ: OrganRecord | None

class DonorRecord(Record):
    living: bool
    organ: OrganRecord | None
    patient: PatientRecord | None

class OrganRecord(Record):
    donor: DonorRecord
    recipient: PatientRecord | None
    part: str
    replies: list[tuple[PatientRecord, int | None, float, bool]]
