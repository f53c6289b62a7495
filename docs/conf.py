import shutil
from pathlib import Path

import hazclust

project = "hazclust"
release = hazclust.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "conf.py", "demo.py", "figure.py", "r_calls.py"]
html_theme = "furo"
html_show_copyright = False
html_static_path = html_css_files = ["tables.css"]

autodoc_typehints = "none"
napoleon_use_ivar = True
myst_heading_anchors = 3
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 600

# Sphinx reads one folder, and the vignettes live beside it.
here = Path(__file__).parent
shutil.rmtree(here / "vignettes", ignore_errors=True)
shutil.copytree(here.parent / "vignettes", here / "vignettes")
