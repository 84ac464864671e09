"""Django's settings. They are for trying the shop on your own computer, and not for serving customers."""

import os
import secrets
from decimal import Decimal
from pathlib import Path

import oscar
from oscar.defaults import *  # noqa: F403

SHELFWISE_URL = os.environ.get("SHELFWISE_URL", "http://127.0.0.1:8000")
SHELFWISE_SHELF = os.environ.get("SHELFWISE_SHELF", "oscar")
SHELFWISE_API_KEY = os.environ.get("SHELFWISE_API_KEY")
SHELFWISE_ADMIN_KEY = os.environ.get("SHELFWISE_ADMIN_KEY")
TAX_RATE = Decimal("0.19")  # the shop's prices and Shelfwise's include it

_DATA = Path(os.environ.get("OSCAR_DATA", Path(__file__).parents[1] / "data"))
_DATA.mkdir(mode=0o700, exist_ok=True)
_SECRET = _DATA / "secret"
if not _SECRET.exists():
    _SECRET.write_text(secrets.token_hex())
SECRET_KEY = _SECRET.read_text()
DEBUG = True
SITE_ID = 1
TIME_ZONE = "UTC"
ROOT_URLCONF = "shop.urls"
STATIC_URL = "/static/"
MEDIA_URL = "/media/"
MEDIA_ROOT = _DATA / "media"
EMAIL_BACKEND = "django.core.mail.backends.dummy.EmailBackend"
DEFAULT_AUTO_FIELD = "django.db.models.AutoField"
# An order and the note that it must be reported are saved together, or not at all.
DATABASES = {
    "default": {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": _DATA / "shop.sqlite3",
        "ATOMIC_REQUESTS": True,
        "OPTIONS": {"transaction_mode": "IMMEDIATE"},
    }
}

_REPLACED = {"oscar.apps.partner.apps.PartnerConfig": "shop.partner.apps.PartnerConfig"}
INSTALLED_APPS = ["shop", *(_REPLACED.get(name, name) for name in oscar.INSTALLED_APPS), "sorl.thumbnail"]
MIGRATION_MODULES = {"partner": "oscar.apps.partner.migrations"}
MIDDLEWARE = [
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "oscar.apps.basket.middleware.BasketMiddleware",
]
AUTHENTICATION_BACKENDS = ["oscar.apps.customer.auth_backends.EmailBackend"]
HAYSTACK_CONNECTIONS = {"default": {"ENGINE": "haystack.backends.simple_backend.SimpleEngine"}}
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
                "django.template.context_processors.request",
                "oscar.apps.checkout.context_processors.checkout",
                "oscar.apps.search.context_processors.search_form",
                "oscar.core.context_processors.metadata",
            ]
        },
    }
]

OSCAR_SHOP_NAME = "Example shop"
OSCAR_HOMEPAGE = "/"
OSCAR_DEFAULT_CURRENCY = "EUR"
OSCAR_ALLOW_ANON_CHECKOUT = True
OSCAR_INITIAL_ORDER_STATUS = "Placed"
OSCAR_ORDER_STATUS_PIPELINE = {"Placed": ("Cancelled",), "Cancelled": ()}
