"""Tables as people save them: any format in, chunks of names, numbers and times out."""

from dynclear_gym.data.tables.formats import Data

__all__ = ["Data"]
