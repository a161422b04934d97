"""Runs `vlp` in this process."""

import json
from dataclasses import dataclass

from vlp_localizer.cli.main import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def lines(self):
        """The JSON lines of a successful run."""
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


def runner(capsys):
    def vlp(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return vlp
