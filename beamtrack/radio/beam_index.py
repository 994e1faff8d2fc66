"""A beam's index in binary, as it goes out on pins."""


def index_bits(beams: int) -> int:
    return (beams - 1).bit_length()


def pin_count(beams: int) -> int:
    """Even a single beam takes a pin."""
    return max(index_bits(beams), 1)


def reverse_bits(beam: int, bits: int) -> int:
    return int(f"{beam:0{bits}b}"[::-1], 2)
