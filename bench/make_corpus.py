#!/usr/bin/env python3
"""Build a benchmark document collection from Debian packages.

Writes OUT_DIR/NAME.jsonl with one {"id": ..., "text": ...} object per line and
keeps downloads in OUT_DIR/cache. The output depends only on the package
versions, which are printed. Run `apt-get update` first.

`logs` is made up, and is written as OUT_DIR/logs.txt with one document a line.
"""

import argparse
import gzip
import html
import json
import random
import re
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import service_logs

LOG_LINES = 10_000_000

Documents = Iterator[tuple[str, str]]
Corpus = Callable[[Path], Documents]


def run(*command: str | Path, cwd: str | Path) -> str:
    return subprocess.check_output(command, cwd=cwd, text=True)


def unpack(package: str, cache: Path) -> Path:
    """Return the root of a binary package's files, downloading it unless cached."""
    root = cache / package
    if not root.exists():
        with tempfile.TemporaryDirectory(dir=cache) as work:
            run("apt-get", "download", package, cwd=work)
            [deb] = Path(work).glob("*.deb")
            run("dpkg-deb", "--raw-extract", deb, "root", cwd=work)
            Path(work, "root").rename(root)
    control = (root / "DEBIAN/control").read_text(encoding="utf-8")
    print(package, control.split("\nVersion: ")[1].split()[0])
    return root


def upstream_tarball(package: str, cache: Path) -> Path:
    """Return a source package's upstream tarball, leaving the system's apt state alone."""
    pattern = f"{package}_*.orig.tar.*"
    if not any(cache.glob(pattern)):
        entry = "deb-src $(REPO_URI) $(RELEASE) $(COMPONENT)"
        sources = run("apt-get", "indextargets", "--format", entry, "Created-By: Packages", cwd=cache)
        with tempfile.TemporaryDirectory(dir=cache) as work:
            Path(work, "lists").mkdir()
            Path(work, "sources.list").write_text(sources, encoding="utf-8")
            apt = (
                "apt-get",
                f"-oDir::Etc::SourceList={work}/sources.list",
                "-oDir::Etc::SourceParts=-",
                f"-oDir::State::Lists={work}/lists",
                f"-oDir::Cache={work}",
            )
            run(*apt, "update", cwd=work)
            run(*apt, "source", "--download-only", "--tar-only", package, cwd=work)
            [tarball] = Path(work).glob(pattern)
            tarball.rename(cache / tarball.name)
    [tarball] = cache.glob(pattern)
    print(tarball.name)
    return tarball


def tar_files(tarball: Path, pattern: str) -> Documents:
    """Non-empty files whose path below the top directory matches, in archive order."""
    with tarfile.open(tarball) as archive:
        for member in archive:
            name = member.name.partition("/")[2]
            if member.size and re.fullmatch(pattern, name) and (file := archive.extractfile(member)):
                yield name, file.read().decode(errors="replace")


def linux(cache: Path, pattern: str) -> Documents:
    root = unpack("linux-source-6.1", cache)
    return tar_files(root / "usr/src/linux-source-6.1.tar.xz", pattern)


def code(cache: Path) -> Documents:
    """The C files of four Linux subsystems."""
    return linux(cache, r"(fs|kernel|mm|net)/.*\.c")


def code_large(cache: Path) -> Documents:
    """All C files and headers of Linux."""
    return linux(cache, r".*\.[ch]")


def english(cache: Path) -> Documents:
    """The GCIDE dictionary, cut between entries into pages of at least 2,000 characters."""
    data = (unpack("dict-gcide", cache) / "usr/share/dictd/gcide.dict.dz").read_bytes()
    page: list[str] = []
    number = 0
    for entry in re.split(r"\n\n(?=\S)", gzip.decompress(data).decode(errors="replace")):
        if sum(map(len, page)) >= 2000:
            yield f"page-{number:05}", "\n".join(page)
            page, number = [], number + 1
        page.append(" ".join(entry.split()))
    yield f"page-{number:05}", "\n".join(page)


def proteins(cache: Path) -> Documents:
    """The first 143,244 Swiss-Prot sequences of a BLAST database, by accession."""
    root = unpack("metastudent-data", cache) / "usr/share/metastudent-data/dataset_201401/BPO"
    # A .psq file holds NUL-separated sequences in the NCBIstdaa encoding.
    residues = bytes.maketrans(bytes(range(1, 28)), b"ABCDEFGHIKLMNPQRSTVWXYZU*OJ")
    sequences = (root / "goasp.fasta.psq").read_bytes().translate(residues).strip(b"\0").split(b"\0")
    with (root / "goasp_annot.dat").open(encoding="ascii") as annotations:
        for line, sequence in islice(zip(annotations, sequences, strict=False), 143_244):
            yield line.split()[0], sequence.decode()


CJK_PAGES = {
    "manpages-ja": "usr/share/man/**/*.gz",
    "manpages-ja-dev": "usr/share/man/**/*.gz",
    "manpages-zh": "usr/share/man/**/*.gz",
    "libreoffice-help-ja": "**/*.html",
    "libreoffice-help-zh-cn": "**/*.html",
    "libreoffice-help-zh-tw": "**/*.html",
    "debian-handbook": "**/[jz][ah]-*/*.html",
}
CJK_CHARACTER = re.compile("[\u3040-\u30ff\u4e00-\u9fff]")
HTML_MARKUP = re.compile(r"<(head|header|aside|footer)\b.*?</\1>|<[^>]*>", re.DOTALL)
HTML_BLOCK_END = re.compile(r"</(?:p|div|h\d|li|td)>")
ROFF_MARKUP = re.compile(r'\\".*|^\.\w* *|\\f(?:\(..|.)|\\[&%:]|\\(?=-)', re.MULTILINE)


def cjk(cache: Path) -> Documents:
    """Chinese and Japanese manual and help pages, without markup or untranslated lines."""
    for package, pattern in CJK_PAGES.items():
        root = unpack(package, cache)
        for path in sorted(p for p in root.glob(pattern) if not p.is_symlink()):
            if path.suffix == ".gz":
                text = ROFF_MARKUP.sub("", gzip.decompress(path.read_bytes()).decode(errors="replace"))
            else:
                text = HTML_BLOCK_END.sub("\n", path.read_text(encoding="utf-8"))
                text = html.unescape(HTML_MARKUP.sub("", text))
            lines = [" ".join(line.split()) for line in text.splitlines() if CJK_CHARACTER.search(line)]
            if lines:
                yield f"{package}/{path.relative_to(root / 'usr/share')}", "\n".join(lines)


def dna(_cache: Path) -> Documents:
    """10,000 copies of a random 10,003-base sequence, each with 5 (0.05%) substitutions."""
    uniform = random.Random(1).random  # The one method that is stable across Python versions.
    base = ["ACGT"[int(uniform() * 4)] for _ in range(10_003)]
    for number in range(10_000):
        copy = base.copy()
        for _ in range(5):
            at = int(uniform() * len(base))
            copy[at] = "ACGT".replace(base[at], "")[int(uniform() * 3)]
        yield f"dna-{number:04}", "".join(copy)


def games(cache: Path) -> Documents:
    """The chess games, in PGN, from which the GNU Chess opening book is built."""
    [(_, pgn)] = tar_files(upstream_tarball("gnuchess-book", cache), r".*\.pgn")
    for number, game in enumerate(re.split(r"\n(?=\[Event )", pgn.strip())):
        yield f"game-{number:06}", game.strip()


def write_logs(out_dir: Path) -> None:
    partial = out_dir / "logs.partial"
    with partial.open("w", encoding="ascii") as out:
        out.writelines(service_logs.lines(LOG_LINES))
    partial.replace(partial.with_suffix(".txt"))


def main(corpora: dict[str, Corpus], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("name", choices=[*corpora, "logs"])
    parser.add_argument("out_dir", type=Path)
    args = parser.parse_args()
    cache = args.out_dir.resolve() / "cache"
    cache.mkdir(parents=True, exist_ok=True)
    if args.name == "logs":
        write_logs(args.out_dir)
        return
    partial = args.out_dir / f"{args.name}.partial"
    with partial.open("w", encoding="utf-8") as out:
        for name, text in corpora[args.name](cache):
            print(json.dumps({"id": name, "text": text}, ensure_ascii=False), file=out)
    partial.replace(partial.with_suffix(".jsonl"))


CORPORA: dict[str, Corpus] = {
    "code": code,
    "code-large": code_large,
    "english": english,
    "proteins": proteins,
    "cjk": cjk,
    "dna": dna,
    "games": games,
}

if __name__ == "__main__":
    main(CORPORA, __doc__)
