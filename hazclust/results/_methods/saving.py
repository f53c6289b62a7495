"""`save` and `load`, for every kind of result that has them."""

import pickle
from abc import ABC, abstractmethod
from typing import ClassVar, TypeVar

from hazclust._storage.files import File, read_pickle, write_bytes
from hazclust.exceptions import HazClustError

_Result = TypeVar("_Result", bound="Saving")


class Saving(ABC):
    """Saving to a file. The class supplies a versioned state, and the two members below."""

    _description: ClassVar[str]  # what `load` says that it expected, as in "a pooled result"

    @abstractmethod
    def _without_data(self) -> "Saving":
        """Return a copy that holds no patient-level values."""

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the result, in a form that every later release opens.

        Parameters
        ----------
        fname : str, path or file
            Where to write the pickle. An older file is replaced only once the new one is whole.
        remove_data : bool
            Leave the patients' rows out of the file. This result keeps them.

        Notes
        -----
        The file holds the estimates, the coding of the covariates and, unless they are removed, the
        rows used. Nothing is refitted on loading. A pickle can run code when it is opened, so open
        only files you trust.

        References
        ----------
        Python Software Foundation. pickle: Python object serialization. The Python Standard
        Library.

        Examples
        --------
        With ``data`` and ``result`` from the example of `HazClustModel.fit`:

        >>> import io
        >>> file = io.BytesIO()
        >>> result.save(file, remove_data=True)
        >>> again = hazclust.HazClustResults.load(io.BytesIO(file.getvalue()))
        >>> again.params.equals(result.params)
        True
        """
        saved = self._without_data() if remove_data else self
        write_bytes(pickle.dumps(saved, pickle.HIGHEST_PROTOCOL), fname)

    @classmethod
    def load(cls: type[_Result], fname: File) -> _Result:
        """Open a saved result. It is a pickle, which can run code: open only files you trust.

        Parameters
        ----------
        fname : str, path or file
            What `save` of this class wrote.
        """
        loaded = read_pickle(fname)
        if not isinstance(loaded, cls):
            raise HazClustError(f"{fname} holds a {type(loaded).__name__}, not {cls._description}.")
        return loaded
