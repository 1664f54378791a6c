"""Why no stimulus is being planned, or why a planned one was dropped."""

from dsp import gate

REASONS = {
    "not_armed": "Not armed.",
    "no_eeg": "No EEG is arriving.",
    "stale": "The EEG arrives too late to act on.",
    "foreign_clock": "The EEG's timestamps are not on this computer's LSL clock.",
    "gap": "The EEG's timestamps jumped.",
    "amplitude": "The EEG's amplitude is not yet known to be plausible.",
    "no_channel": "No detection channel is usable.",
    "filling": "Collecting enough clean EEG to predict from.",
    "gate": "The sleep gate is closed.",
    "idle": "A stimulus is running, or the idle time after it.",
    "no_wave": "No slow wave was clear enough to aim at.",
    "waiting": "The protocol is waiting for its next stimulus.",
    "protocol_done": "The protocol is complete.",
    "dose_limit": "The night's dose limit is reached.",
    "dose_not_on_disk": "The disk had not yet stored the dose.",
    "task": "The task program withdrew its request.",
    "late": "The command could not leave on time.",
    "device": "The stimulator reports a problem.",
    "unsafe": "The stimulus broke a safety rule.",
}


def explain(reason: str) -> str:
    """Put a reason's code into words. One from a later version stands as it is."""
    code, _, detail = reason.partition(":")
    if code != "gate" or not detail:
        return REASONS.get(reason, reason)
    return f"{REASONS[code]} {gate.REASONS.get(detail, detail)}"
