from tests.support.commissioning import cli, meter, plant

__all__ = ["cli", "meter", "plant"]
