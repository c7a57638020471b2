"""A version of kltf, this one or a release, which runs in processes of its own."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.process import Usage, watch
from benchmarks.store import Record, solver_code
from kltf.core.tensor import Tensor

_PYTHON = (sys.executable, "-P")  # or the current folder's kltf would be imported


class Version:
    """`root` is the folder that holds the package, as a checkout does."""

    def __init__(self, name: str, root: Path) -> None:
        self.name, self.code = name, solver_code(root)
        # Bytecode is kept, as it is in an installation.
        self._environment = {"PYTHONPATH": str(root.resolve()), "PYTHONDONTWRITEBYTECODE": ""}
        self._server: subprocess.Popen[bytes] | None = None
        self._sent: Tensor | None = None

    def command(self, *arguments: object, **environment: str) -> Usage:
        return watch(*_PYTHON, "-m", "kltf", *arguments, **self._environment, **environment)

    def fit(self, tensor: Tensor, **options: Any) -> Record:
        """See `server.fit`. One process serves all fits, and keeps the last tensor."""
        if self._server is None:
            self._server = subprocess.Popen(
                [*_PYTHON, Path(__file__).with_name("server.py")], stdin=subprocess.PIPE,
                stdout=subprocess.PIPE, env={**os.environ, **self._environment},
            )  # fmt: skip
        assert self._server.stdin and self._server.stdout
        data = None if tensor is self._sent else (tensor.coords, tensor.values, tensor.shape)
        self._sent = tensor
        try:
            pickle.dump((data, options), self._server.stdin)
            self._server.stdin.flush()
            return pickle.load(self._server.stdout)
        except BaseException as error:
            self.close()
            if isinstance(error, EOFError | BrokenPipeError):
                raise RuntimeError(f"the process of {self.name} has ended") from None
            raise

    def close(self) -> None:
        if self._server:
            self._server.kill()
            self._server.communicate()
        self._server = self._sent = None
