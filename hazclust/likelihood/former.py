"""Former names, until their readers have moved."""

from operator import attrgetter


def also(cls, **names):
    for old, new in names.items():
        setattr(cls, old, property(attrgetter(new)))
    if hasattr(cls, "__dataclass_fields__"):
        init = cls.__init__
        cls.__init__ = lambda self, *a, **k: init(
            self, *a, **{names.get(n, n): v for n, v in k.items()}
        )
