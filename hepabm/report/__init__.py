"""From a finding to text, HTML, Excel and plots."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, ["plots"])  # for `hepabm.plots`
