"""The folder `gridkeel` of the boot partition, put together and checked as the gateway will check it."""

import re
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from deploy._command import run_tool
from deploy._installer.configure import MAX_FOLDER_BYTES, MODEL_FILE, SITE_FILE
from gateway._core.errors import InputError
from gateway._core.text import decode
from gateway._site.load import load_site
from gateway._updates.envelope import MAGIC
from training._fleet.keys import load_key, next_version, sign

_PROBE = Path(__file__).parents[1] / "_installer/probe.py"
_KEY_FILE = "signing.pub"


@dataclass(frozen=True, kw_only=True)
class SiteFiles:
    site: Path
    trusted_key: Path | None
    model: Path | None = None
    signing_key: Path | None = None
    others: tuple[Path, ...] = ()


def make_site_folder(files: SiteFiles, folder: Path) -> str:
    """Returns the site's name and mode."""
    site = load_site(files.site)
    if sum(path.stat().st_size for path in (*files.others, files.model) if path) > MAX_FOLDER_BYTES:
        raise InputError(f"The site's files may take {MAX_FOLDER_BYTES / 1e6:.0f} MB at most. Give fewer.")
    _put(folder, SITE_FILE, files.site.read_bytes())
    if files.trusted_key:
        _put_key(files.trusted_key, files.site, site.uplink.trusted_keys, folder)
    elif files.model or site.uplink.trusted_keys or not site.forecast.self_training:
        raise InputError(
            "Give --trusted-key signing.pub. Only a site with [forecast] self_training = true, no "
            "trusted_keys and no --model can do without."
        )
    for path in files.others:
        home, whole = files.site.parent.resolve(), path.parent.resolve() / path.name
        _put(
            folder,
            str(whole.relative_to(home)) if whole.is_relative_to(home) else path.name,
            path.read_bytes(),
        )
    try:
        described = run_tool(sys.executable, "-P", _PROBE, "site", folder / SITE_FILE).strip()
    except InputError as error:
        said = str(error).replace(str(folder / SITE_FILE), str(files.site)).replace(f"{folder}/", "")
        raise InputError(f"{said}\nFiles that the site file names go on the card with --file.") from None
    if files.model:
        _put_model(files.model, files.signing_key, site.name, folder)
    return described


def _put(folder: Path, name: str, data: bytes) -> None:
    if re.search(r'[\x00-\x1f"*:<>?\\|]|(^|[/])\.', name):
        raise InputError(f"{name!r} cannot be a name on the boot partition. Use a plain, relative one.")
    if name.lower() in {str(path.relative_to(folder)).lower() for path in folder.rglob("*")}:
        raise InputError(f"Two files would be {name} on the card. Rename one, or leave it out.")
    if Path(name).name == "signing.key":
        raise InputError(f"{name} is the secret key. Keep it on the host, and give signing.pub.")
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(data)


def _put_key(key: Path, site_file: Path, listed: tuple[str, ...], folder: Path) -> None:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
    from cryptography.hazmat.primitives.serialization import load_pem_public_key

    with key.open("rb") as file:
        pem = file.read(10_000)
    try:
        is_public = b"PRIVATE" not in pem and isinstance(load_pem_public_key(pem), Ed25519PublicKey)
    except (ValueError, UnsupportedAlgorithm):
        is_public = False
    if not is_public:
        raise InputError(f"{key} is not a public key. Give signing.pub, from `gridkeel keygen`.")
    name = next((name for name in listed if Path(name).name == key.name), None)
    if not listed:
        _list_key(site_file, folder / SITE_FILE)
    elif name is None or name.startswith(("/", "~", "..")):
        raise InputError(
            f'{site_file}: on the card the key lies beside it. Write trusted_keys = ["{key.name}"].'
        )
    _put(folder, str(Path(name or _KEY_FILE)), pem)


def _list_key(original: Path, copy: Path) -> None:
    """Add the key to the card's site file, which keeps its comments."""
    line = f'trusted_keys = ["{_KEY_FILE}"]\n'
    text = decode(copy.read_bytes()).replace("\r\n", "\n") + "\n"
    text, found = re.subn(r"(?m)^[ \t]*\[uplink\].*\n", lambda header: header[0] + line, text, count=1)
    copy.write_text(text if found else f"{text}[uplink]\n{line}", encoding="utf-8")
    try:
        load_site(copy)
    except InputError:
        raise InputError(f"{original}: add this to its [uplink] section: {line.strip()}") from None


def _put_model(path: Path, signing_key: Path | None, site_name: str, folder: Path) -> None:
    model = path.read_bytes()
    if not model.startswith(MAGIC):
        if signing_key is None:
            raise InputError(
                f"{path} is not signed. Add --signing-key signing.key, "
                "or give the file from `gridkeel push --out`."
            )
        model = sign(model, site_name, load_key(signing_key), next_version()) + model
    _put(folder, MODEL_FILE, model)
    with tempfile.TemporaryDirectory() as state_dir:
        try:
            run_tool(
                sys.executable, "-m", "gateway", "model", "install", folder / SITE_FILE, folder / MODEL_FILE,
                "--state", state_dir,
            )  # fmt: skip
        except InputError as error:
            raise InputError(str(error).replace(str(folder / MODEL_FILE), str(path))) from None
