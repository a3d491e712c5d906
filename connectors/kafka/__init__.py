"""Read messages from Kafka, and keep the results and the state there, through kafka-python.

Start with `partition`, which describes the commit order and the fencing that make results exactly-once.
"""
