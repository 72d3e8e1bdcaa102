from twin.render.charts import trend as trend
