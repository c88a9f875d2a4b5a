"""A module that knows none of the types that the functions it wraps are hinted with."""

import functools


def passing_through(function):
    @functools.wraps(function)
    async def wrapper(*arguments, **keywords):
        return await function(*arguments, **keywords)

    return wrapper


def passing_through_plainly(function):
    @functools.wraps(function)
    def wrapper(*arguments, **keywords):
        return function(*arguments, **keywords)

    return wrapper
