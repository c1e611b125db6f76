"""Serves the examples named in STORES, each under its own path: /qdrant/search and so on."""

import os
from importlib import import_module

from fastapi import FastAPI

app = FastAPI()
for store in os.environ.get("STORES", "qdrant").split(","):
    app.mount(f"/{store}", import_module(f"with_{store}").app)
