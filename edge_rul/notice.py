"""What a user should be told, as a record that travels with readings and estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

Value = float | int | str | None


@dataclass(frozen=True, slots=True)
class Notice:
    """A doubt or a finding. Programs decide by its code and fields, and `edge_rul.words.notices` makes its text.

    Attributes:
        code: Its kind, such as `sources_disagree`. A code keeps its meaning in later releases.
        fields: Its figures by name, as finite JSON values. The names carry units.
    """

    code: str
    fields: Mapping[str, Value] = field(default_factory=dict, hash=False)

    def to_dict(self) -> dict[str, Value]:
        return {"code": self.code, **self.fields}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        return cls(values["code"], {name: value for name, value in values.items() if name != "code"})
