"""Models as the Tensor Toolbox's `ktensor` text, and as `.npz`."""

from __future__ import annotations

import json
from typing import IO, Any

import numpy as np

from kltf.core.arrays import Array
from kltf.core.errors import ModelError
from kltf.core.labels import as_text, text_labels
from kltf.core.limits import MAX_ORDER
from kltf.core.model import Model
from kltf.io.formats.arrays.npz import load_arrays
from kltf.io.formats.positional.header import is_size, word_lines, words_of
from kltf.io.formats.positional.label_files import as_labels, written_for
from kltf.io.formats.positional.positions import place_factor
from kltf.io.messages import reason, shown
from kltf.io.tabular.values import number
from kltf.io.text.decompress import Source
from kltf.io.text.lines import Block, blocks, decode


class _Words:
    def __init__(self, source: Source) -> None:
        self._where, self._next = source.where, 0
        self._block = Block(b"".join(block.text for block in blocks(source)), 1)
        self._words = [decode(word) for word in words_of(self._block).to_pylist()]

    def take(self, count: int, what: str) -> list[str]:
        if count > len(self._words) - self._next:
            raise ModelError(f"{self._where}: ends before {what}. The file is truncated.")
        self._next += count
        return self._words[self._next - count : self._next]

    def error(self, back: int, what: str) -> ModelError:
        word = self._next - back
        line = list(word_lines(self._block))[word]
        return ModelError(
            f"{self._where}, line {line:,}: expected {what}, and found {shown(self._words[word])}."
        )

    def expect(self, word: object, what: str) -> None:
        if self.take(1, what)[0].lower() != str(word):
            raise self.error(1, what)

    def size(self, what: str, least: int = 1, most: float = np.inf) -> int:
        (word,) = self.take(1, what)
        if not (is_size(word) and least <= int(word) <= most):
            raise self.error(1, what)
        return int(word)

    def numbers(self, count: int, what: str) -> np.ndarray:
        words = self.take(count, what)
        try:
            values = np.array(words, np.float64)
        except ValueError:
            values = np.array([number(word, ".") for word in words], np.float64)
        if not (fine := (values >= 0) & (values < np.inf)).all():
            raise self.error(count - int(fine.argmin()), "a finite number, not negative")
        return values

    def end(self) -> None:
        if self._next < len(self._words):
            raise self.error(0, "the end of the file")


def read_ktensor(source: Source) -> Model:
    words = _Words(source)
    words.expect("ktensor", "a model (a kltf folder, or the word `ktensor`)")
    shape = [words.size("a size") for _ in range(words.size("the number of modes", 2, MAX_ORDER))]
    rank = words.size("the rank")
    weights, factors = words.numbers(rank, "the weights"), []
    for size in shape:
        words.expect("matrix", "the word `matrix`")
        for expected in (2, size, rank):
            words.expect(expected, f"a factor of {size} x {rank}")
        factors.append(words.numbers(size * rank, "the end of a factor").reshape(size, rank))
    words.end()
    return Model.from_factors(weights, factors, labels=_labels_beside(source, shape))


def _labels_beside(source: Source, shape: list[int]) -> list[Array] | None:
    """Only if every mode has them: indices without a file may have counted from 0."""
    labels: list[Array] = [np.arange(1, size + 1) for size in shape]
    for file in (files := written_for(source.path)):
        if [len(texts := file.texts())] != shape[file.mode : file.mode + 1]:
            raise ModelError(
                f"{source.where}: {shown(file.path.name)} is not of this model's size. Remove it."
            )
        labels[file.mode] = as_labels(texts, "", [])
    return labels if len(files) == len(shape) else None


def write_ktensor(file: IO[bytes], model: Model) -> None:
    factors = [place_factor(model, n) for n in range(model.order)]
    sizes = " ".join(str(len(factor)) for factor in factors)
    file.write(f"ktensor\n{model.order}\n{sizes}\n{model.rank}\n".encode())
    np.savetxt(file, model.weights[None], "%.16e")
    for factor in factors:
        file.write(f"matrix\n2\n{len(factor)} {model.rank}\n".encode())
        np.savetxt(file, factor, "%.16e")


def read_model_npz(source: Source) -> Model:
    arrays = load_arrays(source)
    numbers = [n for n in range(1, MAX_ORDER + 1) if f"factor_{n}" in arrays]
    try:
        labels = [_labels(arrays[f"labels_{n}"]) for n in numbers] if "labels_1" in arrays else None
        modes = _labels(arrays["modes"]).tolist() if "modes" in arrays else None
        factors = [arrays[f"factor_{n}"] for n in range(1, len(numbers) + 1)]
        return Model.from_factors(arrays["weights"], factors, modes, labels)
    except (KeyError, TypeError, ValueError) as error:
        raise ModelError(
            f"{source.where}: is no model with `weights`, `factor_1`, ... ({reason(error)})."
        ) from None


def _labels(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "US":
        return array
    return text_labels(list(map(str, array.tolist() if array.ndim else json.loads(array.item()))))


def write_model_npz(file: IO[bytes], model: Model) -> None:
    arrays: dict[str, Any] = {"weights": model.weights, "modes": _texts(list(model.modes))}
    for n, factor in enumerate(model.factors):
        arrays[f"factor_{n + 1}"] = factor
        if model.labels is not None:
            labels = model.labels[n]
            arrays[f"labels_{n + 1}"] = (
                _texts(as_text(labels)) if labels.dtype == object else labels
            )
    np.savez_compressed(file, **arrays)


def _texts(texts: list[str]) -> np.ndarray:
    """NumPy's strings lose a final NUL, so a list with one is stored as JSON."""
    return np.array(json.dumps(texts) if any(text.endswith("\0") for text in texts) else texts)
