"""The learned model's two networks, run in numpy.

The first has an input layer, an LSTM that starts afresh each day, two residual layers and three outputs. The second
is smaller, and corrects the first from the samples within each minute. No result may depend on how many steps are
run at once, which decides where single precision is allowed.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from ...arrays import Floats, Ints

FORMAT = 1
SHIPPED = Path(__file__).with_name("weights.npz")
OVERSHOOT = 0.02  # the outputs' curve passes 0 and 1 by this much, so that it can reach both

Weights = Mapping[str, Floats]


@cache
def load(path: Path = SHIPPED) -> Weights:
    """Read the weights that training wrote, or raise ValueError if the file has another format.

    They are widened to double precision, since in single precision results would depend on the size of a batch.
    """
    with np.load(path, allow_pickle=False) as file:
        if file["format"] != FORMAT:
            raise ValueError(f"{path} has format {file['format']}, not {FORMAT}; train it again")
        return {name: file[name].astype(np.float64) for name in file.files if name != "format"}


class Network:
    """The first network, which carries its LSTM's state from one run of steps to the next within a day."""

    def __init__(self, weights: Weights) -> None:
        """Start with an empty state."""
        self._weights = weights
        self._day: int | None = None
        self._state = np.zeros((2, len(weights["recall"])))  # the LSTM's output and cell after the last step

    def __call__(self, inputs: Floats, day: Ints) -> Floats:
        """Return three rows of logits for `shares`: each step's DNI, and the low and high edges of its band."""
        weights = self._weights
        hidden = _silu(_dense_layer(weights, "enter", inputs))
        hidden += self._run_lstm(hidden, day) @ weights["recall"]
        for name in ("first", "second"):
            hidden += _silu(_dense_layer(weights, name, hidden))
        return _dense_layer(weights, "leave", hidden).T

    def _run_lstm(self, hidden: Floats, day: Ints) -> Floats:
        """Return the LSTM's output at each step, and keep its state after the last.

        Days are independent, so for speed they advance side by side, one to a column.
        """
        state_size = self._state.shape[1]
        day_starts = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
        day_count = len(day_starts)
        column = np.searchsorted(day_starts, np.arange(len(day)), "right") - 1
        position = np.arange(len(day)) - day_starts[column]  # of each step within its day

        # At each position the gates see the previous output, the step itself, and 1 for the bias.
        gate_inputs = np.zeros((position.max() + 2, state_size + hidden.shape[1] + 1, day_count))
        gate_inputs[position, state_size:-1, column] = hidden
        gate_inputs[:, -1] = 1
        outputs = gate_inputs[1:, :state_size]  # a view, so each output becomes part of the next position's input
        cell = np.zeros((state_size, day_count), np.float32)
        if day[0] == self._day:
            gate_inputs[0, :state_size, 0] = self._state[0]
            cell[:, 0] = self._state[1]

        # The loop writes into these buffers, and reads the gates through views of them.
        gate_sums = np.empty((4 * state_size, day_count), np.float64)
        gates = np.empty((4 * state_size, day_count), np.float32)
        sigmoid_gates = gates[: 3 * state_size]
        input_gate, forget_gate, output_gate, candidate = gates.reshape(4, state_size, -1)
        for step, (gate_input, output) in enumerate(zip(gate_inputs, outputs, strict=False)):
            np.dot(self._weights["gates"], gate_input, out=gate_sums)
            np.tanh(gate_sums, out=gates, dtype=np.float32)
            sigmoid_gates *= 0.5  # sigmoid(x) = (1 + tanh(x / 2)) / 2, and these gates' weights are stored halved
            sigmoid_gates += 0.5
            cell *= forget_gate
            cell += input_gate * candidate
            np.multiply(output_gate, np.tanh(cell), out=output)
            if step == position[-1]:
                self._day = int(day[-1])
                self._state = np.array([output[:, -1], cell[:, -1]])
        return np.asarray(gate_inputs[position + 1, :state_size, column])


def can_correct(weights: Weights) -> bool:
    """Return whether the weights include the second network, as they do if training had each minute's extremes."""
    return "within_enter" in weights


def corrected(weights: Weights, inputs: Floats) -> Floats:
    """Run the second network on the inputs from `Within`, and return the first network's logits as it corrects them."""
    first_logits = inputs[:, :3]
    strength = inputs[:, 3:4]
    hidden = _silu(_dense_layer(weights, "within_enter", inputs))
    hidden += _silu(_dense_layer(weights, "within_first", hidden))
    return np.asarray(first_logits + strength * _dense_layer(weights, "within_leave", hidden)).T


def shares(logits: Floats) -> Floats:
    """Convert a network's logits to shares, from 0 to 1, of each step's DNI ceiling."""
    return np.asarray(np.clip(0.5 + (0.5 + OVERSHOOT) * np.tanh(logits / 2), 0, 1))


def _dense_layer(weights: Weights, name: str, values: Floats) -> Floats:
    """Multiply `values` by the named layer's matrix, and add its bias."""
    outputs = values @ weights[name]
    outputs += weights[f"{name}_bias"]
    return outputs


def _silu(values: Floats) -> Floats:
    """Apply the activation x / (1 + exp(-x)) to `values` in place, in a form that cannot overflow, and return them."""
    values *= 0.5
    # Single precision is three times as fast. It works on each value alone, so the size of a batch changes nothing.
    curve = np.tanh(values, dtype=np.float32)
    curve += 1
    values *= curve
    return values
