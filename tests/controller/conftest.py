from tests.remote import bedside  # noqa: F401
