"""An ontology from an OBO file, such as the Gene Ontology's go-basic.obo: its terms' names and parents."""

from collections import defaultdict
from dataclasses import dataclass

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.findings.regions.annotation import text_lines


@dataclass(frozen=True)
class Ontology:
    names: dict[str, str]
    parents: dict[str, list[str]]  # by `is_a` and `part_of`, the relations that a gene's role passes up
    current: dict[str, str]  # today's id of a term that was merged or replaced

    @classmethod
    def read(cls, path: PathArg) -> "Ontology":
        names, parents, current = dict[str, str](), defaultdict[str, list[str]](list), dict[str, str]()
        term, in_term = "", False
        for line in map(str.strip, text_lines(path)):
            if line.startswith("["):
                term, in_term = "", line == "[Term]"
            tag, _, value = line.partition(":")
            if not in_term or not (words := value.split()):
                continue
            if tag == "id":
                term, names[words[0]] = words[0], ""
            elif tag == "name":
                names[term] = value.strip()
            elif tag == "is_a":
                parents[term].append(words[0])
            elif tag == "relationship" and words[0] == "part_of":
                parents[term] += words[1:2]
            elif tag == "alt_id":
                current[words[0]] = term
            elif tag == "replaced_by":
                current.setdefault(term, words[0])
        if not names:
            raise InputError(
                "It has no [Term], so it is no OBO file.", "Give one such as go-basic.obo.", path
            )
        return cls(names, dict(parents), current)

    def with_ancestors(self, term: str) -> set[str]:
        """Return a term under today's id, and all the terms above it."""
        found, waiting = set[str](), [self.current.get(term, term)]
        while waiting:
            if (each := waiting.pop()) not in found:
                found.add(each)
                waiting += self.parents.get(each, ())
        return found
