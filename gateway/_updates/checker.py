"""The checks themselves. They run in the limited child, and no model is opened before its signature holds."""

import hashlib
from collections.abc import Callable
from pathlib import Path

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import load_pem_public_key

from gateway._core.errors import InputError
from gateway._forecast.model import MAX_MODEL_BYTES, check_model, parse_model
from gateway._planning.peak.backtest_results import read_backtest
from gateway._site.site import Site
from gateway._updates.checks import CheckRequest, CheckResult
from gateway._updates.envelope import Header, Manifest, ModelRefusedError, Refusal, parse_header, transfer_id
from gateway._updates.slots import Slots, refuse_replay


def verify(request: CheckRequest) -> CheckResult:
    return _run_check(_verify, request)


def install(request: CheckRequest) -> CheckResult:
    return _run_check(_install, request)


def recheck(request: CheckRequest) -> CheckResult:
    return _run_check(_recheck, request)


def _run_check(check: Callable[[CheckRequest], Manifest | None], request: CheckRequest) -> CheckResult:
    try:
        return CheckResult(manifest=check(request))
    except ModelRefusedError as error:
        return CheckResult(error.refusal)
    except InputError as error:
        return CheckResult(Refusal("storage", str(error)))
    except OSError as error:
        text = f"{error.filename or request.state_dir}: {error.strerror}. Check permissions and free space."
        return CheckResult(Refusal("storage", text))


def _verify(request: CheckRequest) -> Manifest:
    header = parse_header(request.header)
    _check_signature(header, request.trusted_keys)
    manifest = header.manifest
    if manifest.site != request.site.name:
        raise ModelRefusedError(
            "other-site",
            f"the model was signed for {manifest.site!r}, and this is {request.site.name!r}. "
            "Sign it with the right --site.",
        )
    refuse_replay(manifest, Slots(Path(request.state_dir)).read())
    if manifest.size > MAX_MODEL_BYTES:
        raise ModelRefusedError(
            "oversized", f"{manifest.size} bytes is over the limit of {MAX_MODEL_BYTES}. Train fewer trees."
        )
    return manifest


def _install(request: CheckRequest) -> Manifest:
    manifest = _verify(request)
    with Path(request.path).open("rb") as file:
        file.seek(request.offset)
        model = file.read(manifest.size + 1)
    if len(model) < manifest.size:
        raise ModelRefusedError(
            "truncated", f"only {len(model)} of {manifest.size} bytes are there. Copy or push it again."
        )
    if hashlib.sha256(model).hexdigest() != manifest.sha256:
        raise ModelRefusedError("altered", "the model is not the one that was signed. Copy or push it again.")
    _check_usable(request.site, model)
    Slots(Path(request.state_dir)).activate(manifest, transfer_id(request.header), model, request.now_s)
    return manifest


def _recheck(request: CheckRequest) -> None:
    path = Slots(Path(request.state_dir)).path(request.sha256)
    model = path.read_bytes() if path.exists() else b""
    if hashlib.sha256(model).hexdigest() != request.sha256:
        raise ModelRefusedError("altered", "the stored file is damaged or gone. Push the model again.")
    _check_usable(request.site, model)


def _check_usable(site: Site, model: bytes) -> None:
    try:
        parsed = parse_model(model)
        check_model(site, parsed)
        read_backtest(parsed)
    except InputError as error:
        raise ModelRefusedError("unusable", str(error).removeprefix("the model: ")) from None


def _check_signature(header: Header, trusted_keys: list[str]) -> None:
    problems = []
    for path in trusted_keys:
        try:
            _public_key(Path(path)).verify(header.signature, header.signed)
        except InvalidSignature:
            continue
        except InputError as error:
            problems.append(f" {error}")
        else:
            return
    if not trusted_keys:
        raise ModelRefusedError(
            "untrusted", "the gateway trusts no key. Add signing.pub to [uplink] trusted_keys."
        )
    raise ModelRefusedError(
        "untrusted",
        "the signature fits none of [uplink] trusted_keys: another key made it, or the header was altered."
        + "".join(problems),
    )


def _public_key(path: Path) -> Ed25519PublicKey:
    try:
        key = load_pem_public_key(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise InputError(f"{path} is not a signing.pub from `gridkeel keygen`.")
    return key
