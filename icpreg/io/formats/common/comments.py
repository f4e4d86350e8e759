"""Header comments, one of which carries the coordinate system in formats with no place for it."""

from collections.abc import Iterable, Mapping

_CRS = "crs: "
_CRS_LINE = 900  # characters; the PLY parser in Open3D and CloudCompare refuses 1,024


def from_comments(comments: Iterable[str]) -> dict[str, object]:
    """The `crs` and `comments` of a cloud's metadata."""
    crs, others = "", []
    for comment in comments:
        if comment.startswith(_CRS):
            crs += comment.removeprefix(_CRS).removesuffix("\\")
        else:
            others.append(comment)
    return {key: value for key, value in (("crs", crs), ("comments", others)) if value}


def to_comments(metadata: Mapping[str, object]) -> list[str]:
    comments = metadata.get("comments")
    lines = [" ".join(str(c).splitlines()) for c in comments] if isinstance(comments, list) else []
    return lines + crs_comments(metadata)


def crs_comments(metadata: Mapping[str, object]) -> list[str]:
    """The coordinate system as comments. A long one is split over lines that end in a backslash."""
    crs = " ".join(str(metadata.get("crs") or "").splitlines())
    parts = [crs[start : start + _CRS_LINE] for start in range(0, len(crs), _CRS_LINE)]
    return [f"{_CRS}{part}\\" for part in parts[:-1]] + [_CRS + part for part in parts[-1:]]
