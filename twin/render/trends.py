from twin.queries.trends import Trend as Trend
