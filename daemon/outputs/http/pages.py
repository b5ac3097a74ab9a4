"""The page. Each view is rendered here in full; its script only fetches it again and sends actions to the API."""

import asyncio
import re
from typing import Any

from aiohttp import hdrs, web

from trigg.daemon.engine.cohorts.membership import FEWEST_MEMBERS
from trigg.daemon.outputs import cohorts, groups, series
from trigg.daemon.outputs.hints import series_hint
from trigg.daemon.outputs.http import access
from trigg.daemon.outputs.http.requests import (
    SOURCE,
    asked_for,
    feed_asked_for,
    whole,
    worth_compressing,
)
from trigg.daemon.outputs.page import charts, overview
from trigg.daemon.outputs.page.cohort_charts import cohort_charts
from trigg.daemon.outputs.page.group_charts import of_group
from trigg.daemon.outputs.page.render import assets, render
from trigg.daemon.outputs.status import status

PAGE = 50
BRIEFLY = 10
"""Rows in each table on a cohort's page."""
SIGNED_IN_FOR = 30 * 86_400

routes = web.RouteTableDef()


def _root(request: web.Request) -> str:
    """Links are relative, so that a proxy may serve the page under any path."""
    return "../" * (request.rel_url.raw_path.count("/") - 1) or "./"


def _html(text: str, status: int = 200) -> web.Response:
    return web.Response(body=text.encode(errors="replace"), status=status, content_type="text/html", charset="utf-8")


async def _view(request: web.Request, template: str, **context: Any) -> web.Response:
    source = request.app[SOURCE]
    common = {
        "root": _root(request),
        "problems": list(source.problems()),
        "asked": dict(request.query),
        "feeds": {feed.name: feed for feed in source.config.feeds},
        "has_groups": bool(source.config.groups),
        "has_cohorts": any(feed.period != "event" and feed.cohorts != () for feed in source.config.feeds),
    }
    return _html(await asyncio.to_thread(render, template, **common, **context))


def refusal(request: web.Request, status: int, message: str) -> web.Response:
    """A refusal as a browser is shown it. One for want of the token asks for it."""
    if status == 401:
        return _sign_in_form(request, request.rel_url.raw_path_qs.lstrip("/"), wrong=False)
    return _html(render("refusal.html", root=_root(request), status=status, message=message), status)


def _sign_in_form(request: web.Request, then: str, *, wrong: bool) -> web.Response:
    return _html(render("sign_in.html", root=_root(request), then=then, wrong=wrong), 401)


@routes.post(access.SIGN_IN)
async def _sign_in(request: web.Request) -> web.Response:
    settings, form = request.app[SOURCE].config.http, await request.post()
    then = str(form.get("then", ""))
    if not re.fullmatch(r"(\w+(/\w+)?)?(\?[!-~]*)?", then, re.ASCII):  # only ever a view of this page
        then = ""
    response = web.Response(status=303, headers={hdrs.LOCATION: f"./{then}"})
    if settings.token:
        if not access.same(str(form.get("token", "")).strip(), settings.token):
            return _sign_in_form(request, then, wrong=True)
        secure = request.headers.get(hdrs.ORIGIN, "").startswith("https:")
        name, value = access.session(settings.token)
        response.set_cookie(name, value, max_age=SIGNED_IN_FOR, httponly=True, samesite="Lax", secure=secure)
    return response


@routes.get("/static/{name}")
async def _static(request: web.Request) -> web.FileResponse:
    if (path := assets().get(request.match_info["name"])) is None:
        raise web.HTTPNotFound
    response = web.FileResponse(path, headers={hdrs.CACHE_CONTROL: "no-cache"})
    if worth_compressing(request):
        response.enable_compression(web.ContentCoding.gzip)
    return response


@routes.get("/")
async def _overview(request: web.Request) -> web.Response:
    source, skip = request.app[SOURCE], whole(request, "skip") or 0
    cards = await overview.alarm_cards(source, skip, overview.CARDS)
    wholes = await source.ask(cohorts.wholes(), partition=cohorts.PARTITION, partly=True)
    return await _view(
        request,
        "overview.html",
        wholes=wholes[0] if wholes else {},
        status=await status(source),
        cards=cards,
        skip=skip,
        page=overview.CARDS,
        events=[event for _, event in await source.events(limit=6, newest_first=True)],
        example=overview.first_publication(source.config, *source.broker),
    )


@routes.get("/series")
async def _series_list(request: web.Request) -> web.Response:
    feed, skip = feed_asked_for(request), whole(request, "skip") or 0
    query, state = request.query.get("q", ""), request.query.get("state")
    found = await overview.listing(request.app[SOURCE], feed, state, query, skip, PAGE)
    return await _view(request, "series_list.html", found=found, skip=skip, page=PAGE)


@routes.get("/series/{id}")
async def _one_series(request: web.Request) -> web.Response:
    source = request.app[SOURCE]
    _, shown = await asked_for(request, "series", series.in_detail)
    events = [event for _, event in await source.events(limit=PAGE, newest_first=True, series=shown.id)]
    drawn = await asyncio.to_thread(charts.of_series, shown, events, everything="all" in request.query)
    hint = series_hint(shown.feed, {}, shown.history.value)
    containing = cohorts.containing(shown.feed.name, shown.labels)
    wider = next(iter(await source.ask(containing, partition=cohorts.PARTITION, partly=True)), [])
    return await _view(request, "series.html", shown=shown, events=events, charts=drawn, hint=hint, wider=wider)


@routes.get("/cohorts")
async def _cohort_list(request: web.Request) -> web.Response:
    feed, skip = feed_asked_for(request), whole(request, "skip") or 0
    by, query = request.query.get("by", ""), request.query.get("q", "")
    found, total = await overview.cohort_listing(request.app[SOURCE], feed, by, query, skip, PAGE)
    return await _view(request, "cohorts.html", cohorts=found, total=total, skip=skip, page=PAGE, fewest=FEWEST_MEMBERS)


@routes.get("/cohorts/{id}")
async def _one_cohort(request: web.Request) -> web.Response:
    source, skip = request.app[SOURCE], whole(request, "skip") or 0
    _, own = await asked_for(request, "cohorts", cohorts.own_part)
    shown = await cohorts.gathered(source, own, skip + BRIEFLY, BRIEFLY)
    events = [event for _, event in await source.events(limit=PAGE, newest_first=True, series=shown.id)]
    drawn = await asyncio.to_thread(cohort_charts, shown, events, everything="all" in request.query)
    return await _view(request, "cohort.html", shown=shown, events=events, charts=drawn, skip=skip, page=BRIEFLY)


@routes.get("/groups")
async def _group_list(request: web.Request) -> web.Response:
    skip = whole(request, "skip") or 0
    found, total = await overview.group_listing(request.app[SOURCE], skip, PAGE)
    return await _view(request, "groups.html", groups=found, total=total, skip=skip, page=PAGE)


@routes.get("/groups/{id}")
async def _one_group(request: web.Request) -> web.Response:
    source = request.app[SOURCE]
    _, shown = await asked_for(request, "groups", groups.in_detail)
    events = [event for _, event in await source.events(limit=PAGE, newest_first=True, series=shown.id)]
    drawn = await asyncio.to_thread(of_group, shown, events, everything="all" in request.query)
    return await _view(request, "group.html", shown=shown, events=events, charts=drawn)


@routes.get("/events")
async def _events(request: web.Request) -> web.Response:
    stored = await request.app[SOURCE].events(
        limit=PAGE + 1, cursor=whole(request, "before"), newest_first=True, feed=feed_asked_for(request)
    )
    older = stored[PAGE - 1][0] if len(stored) > PAGE else None
    return await _view(request, "events.html", events=[event for _, event in stored[:PAGE]], older=older)


@routes.get("/rejected")
async def _rejected(request: web.Request) -> web.Response:
    source = request.app[SOURCE]
    total = sum(counts.get("rejected", 0) for counts in (await source.observations()).values())
    return await _view(request, "rejected.html", rejections=list(source.rejections()), total=total)
