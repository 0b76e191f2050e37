from hepabm._core.rows import Rows

class Offers:
    log: Rows
