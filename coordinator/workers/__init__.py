"""One coordinator as several processes on one port.

The first accepts the connections and deals them out, runs the background work and answers the admin
API. The further ones serve S3. To the catalog each is a coordinator, with a lease and epochs.
"""
