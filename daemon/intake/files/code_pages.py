"""Guessing the code page of text that is not Unicode."""

import re

from trigg.daemon.intake.faults import Unreadable

_CODE_PAGES = [*(f"cp125{n}" for n in (2, 0, 1, 3, 4, 5, 6)), "cp932", "gb18030", "cp949", "big5"]
_PAIR = re.compile(rb"[\x81-\xfe][\x00-\xff]?")
_EVERYDAY_HANZI = re.compile(rb"[\xb0-\xd7][\xa1-\xfe]")  # the first level of GB 2312; Korean's syllables lie in it too
_PUNCTUATION = re.compile(rb"[\xa1\xa3][\xa1-\xfe]")
_EVERYDAY_HANGUL = frozenset(
    "가각간갈감갑값강개객거건걸검것게겨격견결경계고곡곤골공과관광괴교구국군굴권귀규균그극근글금급기긴길김깃까깨껌꽃꿀"
    "나난날남납낭내냉너넛네넷녀년념녕노녹논농높누눈뉴느는늘능니닉님닝다단달닭담답당대더덕데도독돈돌동돼되된두둥드든들"
    "등디딩따딸땅때떡또라락란람랑래랙랜램략량러런럼레렌려력련렬령례로록론롤롯료루류륙률르른를름리린릴림립링마막만많말"
    "맛망매맥머먹메멘며면명모목몬몰못무문물뮤므미민밀밍및바박반받발밤밥방배백버번벌범법베벤벨벽변별병보복볶본볼봄봉부"
    "북분불브블비빈빌빔빙빛빠빵사삭산살삼상새색샌샐생샤샴서석선설섬섭성세센셀셋셔션소속손솔송쇄쇠쇼수숙순술숲슈스슬습"
    "승시식신실심십싱쌀써쓰씨아악안않알암압앙애액야약양어억언얼엄업없었에엔엘여역연열염엽였영예오옥온올옷와완왕외요욕"
    "용우욱운울움웃워원월웨웹위유육윤율융으은을음응의이익인일임입있잉자작잔잘잠잡장재쟁저적전절점접정제젤져조족존종좋"
    "좌주죽준줄중쥬즈즉즙증지직진질집징짜짬쪽찌차착찬참창채책처척천철첨첩청체초촉촌총최추축춘출충취츠측층치친칠침칩칭"
    "카칸칼캐캔커컨컬컴컵케켓코콘콜콤콩쿠크큰클키킨킬타탁탄탈탐탑탕태택터턴테텍텐텔템토톤통퇴투튀튜트특틀티틴팀팅파판"
    "팔팝패팩팬퍼페펜편평포폭폰폴표푸풀품풍퓨프플피픽핀필핑하학한할함합핫항해핵햄했행향허헌험헤혁현혈협형혜호혹혼홀홈"
    "홍화확환활황회획효후훈휴흑흥희흰히힘"
)


def code_page(sample: bytes) -> str:
    """The likeliest for a sample of the words that are not ASCII. Raises Unreadable."""
    if found := _chinese_or_korean(sample):
        return found
    if _looks_western(sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise Unreadable("the text is not UTF-8, and its code page is unclear. Pass --encoding, such as cp1252")
    return best.encoding


def _chinese_or_korean(sample: bytes) -> str | None:
    """The two share their bytes, and a table has too few words for the usual statistics.

    But Korean keeps to a fifth of its syllables, and Chinese that is read as Korean does not.
    """
    pairs = {pair for pair in _PAIR.findall(sample) if not _PUNCTUATION.fullmatch(pair)}
    everyday = sum(bool(_EVERYDAY_HANZI.fullmatch(pair)) for pair in pairs)
    # Accents and Cyrillic or Greek capitals can pair up so too, but not in every word.
    if len(pairs) < 2 or everyday < 0.75 * len(pairs) or any(len(pair) < 2 or pair[1] < 0x40 for pair in pairs):
        return None
    if re.search(rb"[A-Za-z]", sample) and _looks_western(sample):
        return None
    korean = sum(pair.decode("cp949", "replace") in _EVERYDAY_HANGUL for pair in pairs)
    all_syllables = len(pairs) >= 10 and max(pairs) < b"\xc9"  # two in five Chinese characters lie beyond them
    if korean > 0.7 * len(pairs) or all_syllables:
        return "cp949"
    return None if _is_cyrillic(sample) else "gb18030"


def _is_cyrillic(sample: bytes) -> bool:
    """Whether every word would be in capitals, or start with one, in cp1251."""
    return len(sample) > 4 and bool(
        re.fullmatch(rb"(?:[\xc0-\xdf](?:[\xc0-\xdf]++|[\xe0-\xff]++)(?:[ -~]++|\Z))++", sample)
    )


def _looks_western(sample: bytes) -> bool:
    """Accents scattered among plain letters, and none of the signs that other code pages' letters turn into."""
    return not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}|[A-Za-z][\xa3\xa5\xaf\xb3\xb9\xbe\xbf][a-z]", sample)
