"""The situation HMM, the topic HMMs that go with it, and the search that decodes with both."""
