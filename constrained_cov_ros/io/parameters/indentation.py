"""YAML forbids tabs in an indent, and editors put them there."""


def indented(lines: list[str]) -> list[str]:
    """With spaces for tabs. A tab is as wide as lines it up with the lines that have none."""
    indents = [line[: len(line) - len(line.lstrip(" \t"))] for line in lines]
    filled = [k for k, line in enumerate(lines) if line.strip()[:1] not in ("", "#")]
    widths = {k: len(indents[k].expandtabs()) for k in filled}
    spaced = [k for k in filled if "\t" not in indents[k]]
    if any(indents[k] for k in spaced):
        for place, k in enumerate(filled):
            if "\t" in indents[k]:
                widths[k] = _fitting_width(lines, filled, place, widths, spaced)
    elif not any(_opens_a_block(lines[k]) for k in filled):
        widths = dict.fromkeys(filled, 0)
    return [" " * widths.get(k, 0) + line.lstrip(" \t") for k, line in enumerate(lines)]


def _fitting_width(
    lines: list[str], filled: list[int], place: int, widths: dict[int, int], spaced: list[int]
) -> int:
    """For the line `filled[place]`, whose indent has a tab. Earlier widths are settled."""
    if place == 0:
        return 0
    line, before = filled[place], filled[place - 1]
    after = next((k for k in spaced if k > line), None)
    if _opens_a_block(lines[before]):
        is_deeper = after is not None and widths[after] > widths[before]
        if after is not None and is_deeper and not _opens_a_block(lines[line]):
            return widths[after]
        return widths[before] + 1
    if _opens_a_block(lines[line]):  # it may close blocks, and only its own tabs can tell
        indent = lines[line][: len(lines[line]) - len(lines[line].lstrip(" \t"))]
        open_widths = {widths[k] for k in filled[:place]}
        tried = (len(indent.expandtabs(size)) for size in (2, 4, 8))
        return next((width for width in tried if width in open_widths), widths[before])
    if lines[before].lstrip().startswith("- ") and not lines[line].lstrip().startswith("- "):
        return next((widths[k] for k in filled[place - 1 :: -1] if _opens_a_block(lines[k])), 0)
    return widths[before]


def _opens_a_block(line: str) -> bool:
    return line.partition(" #")[0].rstrip().endswith(":")
