"""Build the package from the metadata in settings.ini."""

import shutil
from configparser import ConfigParser
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

parser = ConfigParser()
parser.read("settings.ini", encoding="utf-8")
settings = parser["DEFAULT"]

extras = {
    key.removesuffix("_requirements"): value.split()
    for key, value in settings.items()
    if key.endswith("_requirements")
}
extras["dev"] = [requirement for extra in extras.values() for requirement in extra]

# The pages, data and pictures that `dsz-lit lab` copies.
BOOK_FILES = "index.ipynb", "[a-z]*/*.ipynb", "search/[a-z]*/*.ipynb", "[a-z]*/*.csv", "images/*"
BOOK = [path for files in BOOK_FILES for path in sorted(Path("nbs").glob(files)) if path.parts[1] != "site"]


class BuildWithBook(build_py):
    """Put the book into the wheel, and all that this file reads into the sdist."""

    def run(self):
        super().run()
        folder = Path(self.build_lib, "dsz_lit", "book")
        shutil.rmtree(folder, ignore_errors=True)  # An earlier build may hold pages that are gone
        for path in BOOK:
            copy = folder / path.relative_to("nbs")
            copy.parent.mkdir(parents=True, exist_ok=True)
            self.copy_file(str(path), str(copy))

    def find_package_modules(self, package, package_dir):
        found = super().find_package_modules(package, package_dir)
        return [entry for entry in found if entry[1] != "_modidx"]  # nbdev's index, for the site's build

    def get_source_files(self):
        return [*super().get_source_files(), "settings.ini", *map(str, BOOK)]


setup(
    name=settings["lib_name"],
    version=settings["version"],
    description=settings["description"],
    long_description=Path("README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    keywords=settings["keywords"].split(),
    author=settings["author"],
    python_requires=f">={settings['min_python']}",
    install_requires=settings["requirements"].split(),
    extras_require=extras,
    entry_points={"console_scripts": settings["console_scripts"].split()},
    packages=find_packages(include=["dsz_lit*"], exclude=["dsz_lit.site"]),
    package_data={"": ["py.typed", "results/*.json"]},
    cmdclass={"build_py": BuildWithBook},
)
