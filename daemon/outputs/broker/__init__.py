"""The connection to the MQTT broker. Each MQTT output has one of its own, and they all use this code.

An output is a `Session`, which goes round these states on the output's thread:

| State      | What happens                                                    | Ends when                          |
|------------|-----------------------------------------------------------------|------------------------------------|
| Connecting | `Handshake` finds a protocol and a will that the broker accepts | It is accepted, or fails           |
| Serving    | The output publishes and subscribes through a `Connection`      | A stop, `Leave`, or a failure      |
| Draining   | After a stop only: the output has a moment to deliver the rest  | Nothing is left, or time is up     |
| Leaving    | The output says goodbye, and DISCONNECT is sent                 | That has gone out, or time is up   |
| Waiting    | A pause, which grows while attempts keep failing                | It is over: connect again, or stop |

A failure in any state raises `Disconnect`, which becomes a fault in health and leads straight to Waiting. Below the
`Connection` is a `BrokerLink`, which holds one socket and one paho client. `LearnedLimits` carries what the broker has
shown of its limits from one connection to the next, and `Retained` keeps an output's retained topics up to date.

paho is driven from the output's own thread, with a new client for every connection. So nothing is left in its queue to
be sent twice or out of order, no lock is shared with its callbacks, and each connection can have a fresh will. (A will
is the message that the broker publishes for a client whose connection dies.)
"""
