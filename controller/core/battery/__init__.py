"""What is the battery's SOC, and what may it take and give now?"""
