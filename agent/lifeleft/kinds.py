"""Write your own kind of model.

Subclass `ModelKind`, and test it with `check_kind`. In a notebook, `register` makes it usable. For the
commands and the agent, declare it in the `pyproject.toml` of an installed package:

```toml
[project.entry-points."lifeleft.kinds"]
my-kind = "my_package:MyKind"
```
"""

from lifeleft_filters.conformance import check_kind
from lifeleft_filters.kinds.plugins.interface import DeviceHistory, ModelKind
from lifeleft_filters.kinds.plugins.registering import register

__all__ = ["DeviceHistory", "ModelKind", "check_kind", "register"]
