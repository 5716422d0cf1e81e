"""The size of the frame network, and how long it is trained."""

from dataclasses import dataclass

__all__ = ["NetworkConfig"]


@dataclass(frozen=True)
class NetworkConfig:
    """The defaults suit a few hours of speech."""

    width: int = 256
    layers: int = 6
    """Residual layers. Six of them let a frame see 0.4 s on each side."""
    bottleneck: int = 96
    """The size of a frame's embedding."""
    epochs: float = 12.0
    """With 0, the network of the model that training starts from is kept as it is."""
    max_steps: int = 6000
    """Bounds the training time on a large corpus."""
    learning_rate: float = 0.025
    seed: int = 0
    max_states: int = 1000
    """About how many tied triphone states the network tells apart, given enough speech."""
    max_frames: int = 4_000_000
    """Bounds the training frames held in memory."""

    def __post_init__(self) -> None:
        sizes = self.width, self.bottleneck, self.max_steps, self.max_states, self.max_frames
        if min(*sizes, self.learning_rate) <= 0 or min(self.epochs, self.layers) < 0:
            raise ValueError("the network's sizes, epochs and learning rate must be positive")
