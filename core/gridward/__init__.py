from gridward.errors import InputError, abridge, located, suggest
from gridward.files import read_text
from gridward.network import Bus, Generator, Line, Network
