"""The home page is the listing, and all other pages are Oscar's."""

from django.apps import apps
from django.urls import include, path

from shop.listing import home

urlpatterns = [
    path("", home),
    path("i18n/", include("django.conf.urls.i18n")),
    path("", include(apps.get_app_config("oscar").urls[0])),
]
