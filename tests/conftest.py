import os
import shutil
import tempfile

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """One fresh cache for the whole run, shared by its workers, unless the caller chose one."""
    os.environ["EPISPEC_PROGRESS_AFTER"] = "inf"  # so that standard error does not depend on the machine's speed
    if "EPISPEC_CACHE" not in os.environ:
        os.environ["EPISPEC_CACHE"] = folder = tempfile.mkdtemp(prefix="epispec-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
