# SPDX-License-Identifier: MIT
"""A Django site in one file, whose workers share their sessions and a rate limit through txmem.

    gunicorn --workers 4 --preload shop
"""

import os

from django.conf import settings
from django.core.cache import cache
from django.core.wsgi import get_wsgi_application
from django.db import connections
from django.http import HttpRequest, JsonResponse
from django.urls import path, resolve
from django.utils.module_loading import import_string

COUPONS_AN_HOUR = int(os.environ.get("SHOP_COUPONS", 100))

settings.configure(
    SECRET_KEY=os.environ.get("SHOP_SECRET", "only for the example"),
    ALLOWED_HOSTS=["localhost"],
    ROOT_URLCONF=__name__,
    USE_I18N=False,
    MIDDLEWARE=["django.contrib.sessions.middleware.SessionMiddleware"],
    SESSION_ENGINE="django.contrib.sessions.backends.cache",
    CACHES={"default": {
        "BACKEND": "txmem.django.TxmemCache",
        "LOCATION": "shop",
        "OPTIONS": {"BUDGET": 8 << 20},
    }},
)


def basket(request: HttpRequest) -> JsonResponse:
    """Puts new things into the session's basket, and tells what was in it."""
    before = request.session.get("basket")
    request.session["basket"] = request.GET["things"].split(",")
    return JsonResponse({"before": before})


def coupon(request: HttpRequest) -> JsonResponse:
    """Gives an order the next coupon of its group, while the hour has any left.

    Counting and recording are one transaction. So an order that asks again, because its worker
    died before it could answer, gets the same coupon, and none is ever lost.
    """
    group, order = request.GET["group"], request.GET["order"]

    def decide() -> int:
        number: int = cache.get(f"order:{order}", 0)
        if not number:
            cache.add(f"coupons:{group}", 0, timeout=3600)
            number = cache.incr(f"coupons:{group}")
            cache.set(f"order:{order}", number, timeout=3600)
        return number

    number = cache.atomically(decide)
    if number > COUPONS_AN_HOUR:
        return JsonResponse({"coupon": None}, status=429)
    return JsonResponse({"coupon": number})


urlpatterns = [path("basket", basket), path("coupon", coupon)]
application = get_wsgi_application()

# With --preload this runs once, which spares each new worker Django's late imports.
resolve("/basket")
connections.all()
import_string(settings.SESSION_SERIALIZER)
cache.get("warm")
