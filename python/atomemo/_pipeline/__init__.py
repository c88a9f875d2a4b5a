"""The one way of a call, from any door: fresh context, bind, middleware, run, encode, mask."""
